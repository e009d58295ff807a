"""The log-likelihood's landscape, as the particles so far show it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from amis_dist.maths.arrays import LOG_2PI, Array
from amis_dist.maths.learning.context import Context
from amis_dist.maths.proposals.kernel import quadratic_features
from amis_dist.maths.proposals.mixture import Mixture, bulk_square

_STEP = 1e-2  # of a ball's width, for the warp's slopes
_MOST_COMPARED, _MOST_TESTED = 2000, 500
_MOST_REGRESSED = 6  # dimensions
_LEAST_ERROR = 0.05  # in log-likelihood, however smooth the surroundings


class Landscape:
    """Particles in the prior's natural coordinates, their heights, and the mixture that has been fitted to them."""

    def __init__(self, core: Mixture, context: Context) -> None:
        self.core, self.heights, self.ndim = core, context.pool.log_likelihood, core.ndim
        self._latent, self._chart = context.pool.draws.latent, context.atlas.chart()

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
        others = np.concatenate(
            [outside[:: 1 + len(outside) // _MOST_COMPARED], inside[:: 1 + len(inside) // _MOST_TESTED]]
        )
        tested = np.union1d(outside[: _MOST_TESTED // 2], outside[-_MOST_TESTED:])
        tested = tested[self.heights[tested] < self.heights.max()]
        points, reference = (self._points[each] - self._points[np.argmax(self.heights)] for each in (tested, others))
        squares, rises = (
            (reference**2).sum(axis=1) - 2 * points @ reference.T,
            self.heights[others] - self.heights[tested, None],
        )
        squares[tested[:, None] == others] = np.inf
        to_higher = squares.min(axis=1, where=rises > 0, initial=np.inf)
        prominences, count = (
            ((rises < 0) & (squares < to_higher[:, None])).sum(axis=1),
            (self.ndim + 1) * (self.ndim + 2) + 6,
        )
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
        return -trend[:, 0, 0] / np.sqrt(variance * (1 + np.abs(inverse[:, 0, 0])) + _LEAST_ERROR**2)

    def way_up(self, particle: int) -> Array:
        """The latent point halfway to the nearest higher particle."""
        higher = int(np.argmin(np.where(self.heights > self.heights[particle], self.squares_from(particle), np.inf)))
        return self.core.warp.unturn(self._chart.z(self._points[[particle, higher]].mean(axis=0, keepdims=True)))[0]

    def is_resolved(self, particle: int, width: float) -> bool:
        """Whether the core has a component at a particle that is at most twice as wide as `width`."""
        narrow = self.core.log_volumes < self.ball(particle, 2 * width).log_volumes[0]
        return bool(
            narrow.any() and self.core.select(narrow).squares(self._latent[[particle]]) < bulk_square(self.ndim)
        )

    def is_summit(self, particle: int) -> bool:
        """Whether many lower particles, the very nearest aside, lie nearer than any higher one."""
        squares = self.squares_from(particle)
        to_higher = squares[self.heights > self.heights[particle]].min(initial=np.inf)
        return bool(to_higher == np.inf or ((squares < to_higher) & (squares > to_higher / 4)).sum() > 6 + self.ndim)

    def ball(self, particle: int, width: float) -> Mixture:
        """A Gaussian of this standard deviation around a particle, as a component that can join the core."""
        warp = self.core.warp
        z = warp.turn(self._latent[[particle]])
        slopes = np.exp(self._chart.axes.forward(z)[1][0]) if self._chart.axes else np.ones(self.ndim)
        y = warp.forward(warp.unturn(np.vstack([z, z + np.diag(_STEP * width / np.maximum(slopes, width))])))[0]
        factor = np.linalg.qr((y[1:] - y[0]) / _STEP).R.T
        factor = factor * np.sign(np.diag(factor))
        return replace(self.core, weights=np.ones(1), means=y[:1], factors=factor[None], tails=np.zeros(1))

    def log_volume(self, particle: int, width: float) -> float:
        """The prior's mass under such a ball, if its peak were 1."""
        log_prior = self._chart.log_prior(self.core.warp.turn(self._latent[[particle]]))[0]
        return float(log_prior + self.ndim * (np.log(width) + LOG_2PI / 2))
