"""A smooth stand-in for the coalescent likelihood, and the distances from its posterior to a weighted sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

DISTANCES = ("Cramér-von Mises", "L2", "L-infinity")

_DEGREE = 7
_CELLS = 500  # along each axis of the grid on which distribution functions are compared, as in the paper
_SUBCELLS = 4


@dataclass(frozen=True)
class Surface:
    """A log-likelihood that is a polynomial in the logs of two parameters. `box` is their (low, high) rows."""

    box: np.ndarray
    coefficients: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        first, second = (chebyshev.chebvander(axis, _DEGREE) for axis in self._scaled(x).T)
        return ((first @ self.coefficients) * second).sum(axis=1)

    def on_grid(self, axes: np.ndarray) -> np.ndarray:
        """The values at every pair of the two columns' entries."""
        return chebyshev.chebgrid2d(*self._scaled(axes).T, self.coefficients)

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        low, high = np.log(self.box)
        return 2 * (np.log(x) - low) / (high - low) - 1


def fit_surface(estimate: Callable[[np.ndarray], float], box: np.ndarray, n_nodes: int) -> tuple[Surface, float]:
    """Least squares on a grid of Chebyshev nodes. Also returns the residuals' size within 10 of the maximum."""
    nodes = np.stack(np.meshgrid(*[chebyshev.chebpts1(n_nodes)] * 2), axis=-1).reshape(-1, 2)
    points = box[0] * (box[1] / box[0]) ** ((nodes + 1) / 2)
    values = np.array([estimate(x) for x in points])
    drop = values.max() - values
    trust = 1 / (1 + drop / 20)  # estimates are noisier far from the maximum, and matter less
    design = chebyshev.chebvander2d(*nodes.T, (_DEGREE, _DEGREE))
    solution = np.linalg.lstsq(design * trust[:, None], values * trust)[0]
    residuals = (design @ solution - values)[drop < 10]
    return Surface(box, solution.reshape(_DEGREE + 1, -1)), float(np.sqrt(np.mean(residuals**2)))


class Posterior:
    """The posterior of a surface under the uniform prior on its box, by the midpoint rule."""

    def __init__(self, surface: Surface) -> None:
        self.box = surface.box
        n = _CELLS * _SUBCELLS
        axes = self.box[0] + (np.arange(n)[:, None] + 0.5) / n * (self.box[1] - self.box[0])
        log_likelihood = surface.on_grid(axes)
        mass = np.exp(log_likelihood - log_likelihood.max())
        self.log_evidence = log_likelihood.max() + np.log(mass.mean())
        mass /= mass.sum()
        margins = np.column_stack([mass.sum(axis=1), mass.sum(axis=0)])
        self.mean = (margins * axes).sum(axis=0)
        self.sd = np.sqrt((margins * (axes - self.mean) ** 2).sum(axis=0))
        self.mass = mass.reshape(_CELLS, _SUBCELLS, _CELLS, _SUBCELLS).sum(axis=(1, 3))

    def distances(self, samples: np.ndarray, log_weights: np.ndarray) -> tuple[float, float, float]:
        """With G = F̂ - F, the gap between the joint distribution functions: ∫G² dF, √(mean of G²) and max |G|."""
        weights = np.exp(log_weights - log_weights.max())
        mass = np.histogram2d(*samples.T, bins=_CELLS, range=self.box.T, weights=weights / weights.sum())[0]
        gap = (mass - self.mass).cumsum(axis=0).cumsum(axis=1)
        return (gap**2 * self.mass).sum(), np.sqrt((gap**2).mean()), np.abs(gap).max()
