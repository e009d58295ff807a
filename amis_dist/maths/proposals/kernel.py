"""The density of many mixtures at many points, as matrix products on cache-sized blocks.

A squared Mahalanobis distance is linear in a point's quadratic features, so one product gives the distances to all
components. That expansion cancels badly for a component that is narrow, far from the origin or nearly degenerate.
Components are therefore grouped into frames, each an affine change of coordinates in which its members are tame.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from math import lgamma

import numpy as np

from amis_dist.maths.arrays import Array
from amis_dist.maths.proposals.mixture import TAIL_DOF, Mixture

_MAX_CANCELLATION = 2000  # per dimension; times the machine's epsilon, it bounds the error of a squared distance
_BLOCK_NUMBERS = 80_000
_FLOOR = -200.0  # exp is slow where it underflows


@cache
def _pairs(ndim: int) -> tuple[Array, Array]:
    rows, columns = np.triu_indices(ndim + 1)
    return rows, columns


def quadratic_features(points: Array) -> Array:
    """Every product of two entries of (1, y), for points y of shape (d, n)."""
    ndim, n = points.shape
    features = np.empty(((ndim + 1) * (ndim + 2) // 2, n))
    features[0], features[1 : ndim + 1] = 1, points
    row = ndim + 1
    for j in range(ndim):
        np.multiply(features[1 + j], features[1 + j : ndim + 1], out=features[row : row + ndim - j])
        row += ndim - j
    return features


def quadratic_coefficients(maps: Array) -> Array:
    """The coefficients of |M (1, y)|² on `quadratic_features`, for maps M of shape (K, d, d + 1)."""
    rows, columns = _pairs(maps.shape[1])
    return (maps.transpose(0, 2, 1) @ maps)[:, rows, columns] * np.where(rows == columns, 1, 2)


def whitening_maps(means: Array, inverse_factors: Array) -> Array:
    """For each component, the M for which M (1, y) is standard normal."""
    return np.concatenate([-inverse_factors @ means[:, :, None], inverse_factors], axis=2)


class _Frame:
    """Components whose distances are computed together, in the coordinates that whiten one of them."""

    def __init__(self, centre: Array, whiten: Array, maps: Array, log_scales: Array, tails: Array) -> None:
        ndim = len(centre)
        order = np.argsort(tails == 0, kind="stable")  # those with heavy tails first
        maps, log_scales, tails = maps[order], log_scales[order], tails[order]
        self.centre, self.whiten = centre, whiten
        # With few components for the dimension, whitening for each is cheaper than making the features.
        self.expanded = len(maps) > ndim / 4 + 1
        self.matrix = quadratic_coefficients(maps) / -2 if self.expanded else maps
        self.power = -(TAIL_DOF + ndim) / 2
        log_student = lgamma(-self.power) - lgamma(TAIL_DOF / 2) + TAIL_DOF / 2 * np.log(TAIL_DOF / 2)
        self.log_gaussian = (log_scales + np.log1p(-tails))[:, None]
        self.log_tail = (log_scales[tails > 0] + np.log(tails[tails > 0]) + log_student)[:, None]

    def log_density(self, y: Array) -> Array:
        """The members' weighted sum, without the factor (2π)^(-d/2)."""
        result = np.empty(len(y))
        n_terms = len(self.matrix) + len(self.log_tail)
        step = max(128, _BLOCK_NUMBERS // (n_terms + self.matrix.size // len(self.matrix)))
        ones = np.ones(n_terms)
        for start in range(0, len(y), step):
            block = self.whiten @ (y[start : start + step] - self.centre).T
            terms = np.empty((n_terms, block.shape[1]))
            gaussian, tail = terms[: len(self.matrix)], terms[len(self.matrix) :]
            self._exponents(block, gaussian)
            np.log(np.subtract(TAIL_DOF / 2, gaussian[: len(tail)], out=tail), out=tail)
            tail *= self.power
            tail += self.log_tail
            gaussian += self.log_gaussian
            top = terms.max(axis=0)
            terms -= top
            np.maximum(terms, _FLOOR, out=terms)
            result[start : start + step] = top + np.log(ones @ np.exp(terms, out=terms))
        return result

    def _exponents(self, block: Array, out: Array) -> None:
        """Minus half of each squared distance."""
        if self.expanded:
            np.matmul(self.matrix, quadratic_features(block), out=out)
        else:
            white = self.matrix[:, :, 1:] @ block + self.matrix[:, :, :1]
            np.multiply(np.einsum("kdn,kdn->kn", white, white), -0.5, out=out)


def _frames(mixture: Mixture, share: float) -> Iterator[_Frame]:
    ndim = mixture.means.shape[1]
    inverses = np.linalg.inv(mixture.factors)
    log_scales = np.log(share * mixture.weights) - mixture.log_volumes
    left = np.argsort(-mixture.weights, kind="stable")
    while len(left):
        centre, factor, whiten = mixture.means[left[0]], mixture.factors[left[0]], inverses[left[0]]
        means = (mixture.means[left] - centre) @ whiten.T
        maps = whitening_maps(means, inverses[left] @ factor)
        # The size of the terms that cancel, at a point typical of each component.
        reach = np.abs(means) + np.linalg.norm(whiten @ mixture.factors[left], axis=2)
        terms = np.abs(maps[:, :, 0]) + (np.abs(maps[:, :, 1:]) @ reach[:, :, None])[:, :, 0]
        tame = (terms**2).sum(axis=1) < _MAX_CANCELLATION * ndim
        tame[0] = True
        members = left[tame]
        yield _Frame(centre, whiten, maps[tame], log_scales[members], mixture.tails[members])
        left = left[~tame]


class MixtureSum:
    """log(Σ shares[t] q_t / prior) at latent points, for positive shares."""

    def __init__(self, mixtures: Sequence[Mixture], shares: Sequence[float]) -> None:
        by_warp: dict[bytes, list[tuple[float, Mixture]]] = {}
        from_prior = 0.0
        for share, mixture in zip(shares, mixtures, strict=True):
            from_prior += share * mixture.prior_share
            factor, whole = mixture.unconfined()
            by_warp.setdefault(mixture.warp.key(), []).append((share * factor * (1 - mixture.prior_share), whole))
        self._log_from_prior = np.log(from_prior) if from_prior else -np.inf
        self._groups = [
            (parts[0][1].warp, list(_frames(Mixture.join(parts), sum(share for share, _ in parts))))
            for parts in by_warp.values()
        ]

    def __call__(self, latent: Array) -> Array:
        total = np.full(len(latent), self._log_from_prior)
        for warp, frames in self._groups:
            y, log_gain = warp.forward(latent)
            if warp.axes:
                log_gain[~warp.spans_latent(latent)] = -np.inf
            for frame in frames:
                total = np.logaddexp(total, frame.log_density(y) + log_gain)
        return total
