"""The log-likelihood's landscape, as the particles so far show it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from amis_dist.maths.arrays import LOG_2PI, Array
from amis_dist.maths.learning.context import Context
from amis_dist.maths.proposals.kernel import quadratic_features
from amis_dist.maths.proposals.mixture import Mixture, bulk_square

_STEP = 1e-2  # of a ball's width, for the warp's slopes
_MOST_COMPARED, _N_FIRST, _RECENT_ITERATIONS = 2000, 250, 8
_MOST_REGRESSED = 6  # dimensions
_LEAST_ERROR, _LEAST_SHARE = 0.03, 0.001  # of a quadratic: in log-likelihood, and against the rises around it


class Landscape:
    """Particles in the prior's natural coordinates, their heights, and the mixture that has been fitted to them."""

    def __init__(self, core: Mixture, context: Context) -> None:
        self.core, self.heights, self.ndim = core, context.pool.log_likelihood, core.ndim
        self._latent, self._chart = context.pool.draws.latent, context.atlas.chart()
        self._recent = sum(context.pool.sizes[:-_RECENT_ITERATIONS])  # no lag is longer

    @cached_property
    def _points(self) -> Array:
        return self._chart.points(self.core.warp.turn(self._latent))

    def squares_from(self, particle: int) -> Array:
        offsets = self._points - self._points[particle]
        return np.einsum("nd,nd->n", offsets, offsets)

    def spacing(self, particle: int) -> float:
        """Along each coordinate, to its second nearest neighbour."""
        return float(np.sqrt(np.sort(self.squares_from(particle))[:3][-1] / self.ndim))

    def surprises(self) -> tuple[Array, Array, Array]:
        """Particles outside the core, with two signs that each lies on another hill.

        One is how many lower particles are nearer than any higher one: on a slope, every other neighbour is higher.
        The other is by how many errors it beats a quadratic through its neighbours.
        """
        finite = np.flatnonzero(self.heights > -np.inf)
        is_outside = self.core.squares(self._latent[finite]) > bulk_square(self.ndim)
        inside, outside = finite[~is_outside], finite[is_outside]
        others = np.concatenate([each[:: 1 + len(each) // _MOST_COMPARED] for each in (outside, inside[::4])])
        # The first are the only ones from much of the prior, and were judged by few neighbours.
        tested = np.union1d(outside[:_N_FIRST], outside[outside >= self._recent][-_MOST_COMPARED:])
        tested = tested[self.heights[tested] < self.heights.max()]
        squares = cdist(self._points[tested], self._points[others], "sqeuclidean")
        squares[tested[:, None] == others] = np.inf
        rises, count = self.heights[others] - self.heights[tested, None], (self.ndim + 1) * (self.ndim + 2) + 6
        to_higher = squares.min(axis=1, where=rises > 0, initial=np.inf)
        prominences = ((rises < 0) & (squares < to_higher[:, None])).sum(axis=1)
        if self.ndim > _MOST_REGRESSED or not len(tested) or len(others) <= count + 1:
            return tested, prominences, np.zeros(len(tested))
        return tested, prominences, self._excess(tested, others[np.argpartition(squares, count, axis=1)[:, :count]])

    def _excess(self, tested: Array, near: Array) -> Array:
        offsets = self._points[near] - self._points[tested, None]
        offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True) + 1e-300
        design = quadratic_features(offsets.reshape(-1, self.ndim).T).T.reshape(*near.shape, -1)
        rises = np.clip(self.heights[near] - self.heights[tested, None], -1e100, 1e100)[:, :, None]
        inverse = np.linalg.inv(design.mT @ design + 1e-9 * np.eye(design.shape[2]))
        trend = inverse @ (design.mT @ rises)
        variance = ((rises - design @ trend) ** 2).sum(axis=(1, 2)) / (near.shape[1] - design.shape[2])
        least = _LEAST_ERROR + _LEAST_SHARE * np.abs(rises).mean(axis=(1, 2))
        return -trend[:, 0, 0] / np.sqrt(variance * (1 + np.abs(inverse[:, 0, 0])) + least**2)

    def way_up(self, particle: int) -> Array:
        """The latent point halfway to the nearest higher particle."""
        higher = int(np.argmin(np.where(self.heights > self.heights[particle], self.squares_from(particle), np.inf)))
        return self.core.warp.unturn(self._chart.z(self._points[[particle, higher]].mean(axis=0, keepdims=True)))[0]

    def is_resolved(self, particle: int, width: float) -> bool:
        """Whether the core has a component at a particle that is at most twice as wide as `width`."""
        point, narrow = self._latent[[particle]], self.core.log_volumes < self.ball(particle, 2 * width).log_volumes[0]
        return bool(narrow.any() and self.core.select(narrow).squares(point) < bulk_square(self.ndim))

    def ball(self, particle: int, width: float) -> Mixture:
        """A Gaussian of this standard deviation around a particle, as a component that can join the core."""
        warp, z = self.core.warp, self.core.warp.turn(self._latent[[particle]])
        slopes = np.exp(self._chart.axes.forward(z)[1][0]) if self._chart.axes else np.ones(self.ndim)
        steps = np.diag(_STEP * np.sqrt(self.ndim) * width / np.maximum(slopes, width))
        small = Mixture.around(warp.unturn(z + np.vstack([steps, -steps])), warp)
        return replace(small, factors=small.factors / _STEP)

    def log_volume(self, particle: int, width: float) -> float:
        """The prior's mass under such a ball, if its peak were 1."""
        log_prior = self._chart.log_prior(self.core.warp.turn(self._latent[[particle]]))[0]
        return float(log_prior + self.ndim * (np.log(width) + LOG_2PI / 2))
