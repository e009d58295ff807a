"""A smooth density of weighted points in the unit square, for contours."""

import numpy as np
from scipy.signal import fftconvolve

N_CELLS = 80
_NARROWINGS = (1.0, 0.6, 0.35, 0.2, 0.1)


def smooth_density(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mass in each cell, indexed [x, y].

    The kernel has the shape of the points' covariance, so a thin ridge stays thin. Its width starts from Scott's rule,
    which blurs separate modes together, and narrows while least-squares cross-validation clearly gains.
    """
    inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
    cells = np.minimum(np.stack([x[inside], y[inside]]) * N_CELLS, N_CELLS - 1).astype(int)
    weights = weights[inside] / weights[inside].sum()
    mass = np.bincount(cells[0] * N_CELLS + cells[1], weights, N_CELLS**2).reshape(N_CELLS, N_CELLS)
    own_share = weights @ weights
    scott = np.cov(cells, aweights=weights, ddof=0) * own_share ** (1 / 3)

    best, best_loss = mass, np.inf
    for narrowing in _NARROWINGS:
        kernel = _gaussian(narrowing**2 * scott + 0.25 * np.eye(2))
        # Dividing by the kernel's share inside the square keeps the density up at a prior's edge.
        within = fftconvolve(np.ones_like(mass), kernel, mode="same")
        density = np.maximum(fftconvolve(mass, kernel, mode="same"), 0) / within
        loss = np.sum(density**2) - 2 * (np.sum(mass * density) - own_share * kernel.max())
        if loss > best_loss - 0.02 * abs(loss):
            break
        best, best_loss = density, loss
    return best / best.sum()


def enclosing_levels(density: np.ndarray, masses: tuple[float, ...]) -> np.ndarray:
    """For each mass, the density above which that much of the whole lies."""
    descending = np.sort(density, axis=None)[::-1]
    return descending[np.searchsorted(np.cumsum(descending), masses)]


def _gaussian(covariance: np.ndarray) -> np.ndarray:
    reach = int(np.ceil(3.5 * np.sqrt(covariance.diagonal().max())))
    offsets = np.stack(np.mgrid[-reach : reach + 1, -reach : reach + 1], axis=-1)
    kernel = np.exp(-0.5 * np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=-1))
    return kernel / kernel.sum()
