"""The default proposal: a mixture of Gaussians with heavy tails, in the prior's warped latent space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from amis_dist.maths.arrays import Array, weighted_moments
from amis_dist.maths.proposals.warp import Warp
from amis_dist.maths.weights.summaries import resample_indices

TAIL_DOF = 3  # part of the stored format
MIN_REACH, REACH_MARGIN = 6.0, 3.0
_TRIALS_A_DRAW, _LEAST_TRIALS, _MOST_BATCHES = 16, 32, 50
_FEW_DRAWS = 8
_BY_COMPONENT = ("weights", "means", "factors", "tails")


def bulk_square(ndim: int) -> float:
    """The squared radius that holds about 99% of a standard normal."""
    return ndim + 3 * (2 * ndim) ** 0.5


@dataclass(frozen=True, eq=False)
class Mixture:
    """The prior with probability `prior_share`, and otherwise a component.

    Component k is a Gaussian or, with probability tails[k], a Student t of the same centre and scale matrix.
    Where the warp has axes, a component that is drawn from is conditioned on lying between their ends.
    """

    weights: Array  # (K,), summing to one
    means: Array  # (K, d)
    factors: Array  # (K, d, d): lower Cholesky factors of the covariances
    tails: Array  # (K,)
    warp: Warp
    prior_share: float = 0.0
    # Heavy tails reach values that would break a likelihood. Latent coordinates beyond this, where the posterior has
    # no mass, are clipped before they become parameters.
    reach: float = MIN_REACH
    inside: Array | None = None  # (K,): each component's mass between the ends of the axes, once it is `confined`

    @classmethod
    def gaussian(cls, mean: Array, cov: Array, warp: Warp) -> Self:
        return cls(np.ones(1), mean[None], np.linalg.cholesky(cov)[None], np.zeros(1), warp)

    @classmethod
    def prior(cls, ndim: int) -> Self:
        return cls.gaussian(np.zeros(ndim), np.eye(ndim), Warp.identity(ndim))

    @classmethod
    def around(cls, latent: Array, warp: Warp) -> Self:
        """One Gaussian with the moments that these points have in the warp."""
        y = warp.forward(latent)[0]
        factor = np.linalg.qr((y - y.mean(axis=0)) / np.sqrt(len(y))).R.T
        widths = np.diag(factor)
        is_flat = np.abs(widths) <= 1e-12 * np.abs(widths).max()  # by rounding, as at a seam
        factor = factor * np.sign(widths) + np.diag(is_flat * np.abs(widths).max())
        return cls(np.ones(1), y.mean(axis=0)[None], factor[None], np.zeros(1), warp)

    @staticmethod
    def join(parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """The parts' components in the given proportions, with all else from the first part."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for _, part in parts]) for name in _BY_COMPONENT
        }
        weights = np.concatenate([share * part.weights for share, part in parts])
        return replace(parts[0][1], **arrays | {"weights": weights / weights.sum()})

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def ndim(self) -> int:
        return self.means.shape[1]

    @property
    def log_volumes(self) -> Array:
        return np.log(np.diagonal(self.factors, 0, 1, 2)).sum(axis=1)

    @property
    def farthest_centre(self) -> float:
        """The largest latent coordinate of a component's centre, of those within the prior."""
        return float(
            np.abs(self.warp.uncouple(self.warp.unbend(self.means[self.warp.spans(self.means)]))).max(initial=0)
        )

    @property
    def is_sound(self) -> bool:
        finite = all(np.isfinite(array).all() for array in self.to_arrays().values())
        return finite and bool((np.diagonal(self.factors, 0, 1, 2) > 0).all() and (self.weights > 0).all())

    def select(self, which: Array | slice) -> Self:
        arrays = {name: getattr(self, name)[which] for name in _BY_COMPONENT}
        inside = None if self.inside is None else self.inside[which]
        return replace(self, **arrays | {"weights": arrays["weights"] / arrays["weights"].sum()}, inside=inside)

    def confined(self, size: int, rng: np.random.Generator) -> Self:
        """Ready for `size` draws. The masses inside come from free ones, so many that their error does not count."""
        if not self.warp.axes:
            return self
        wanted = np.ceil(np.maximum(_TRIALS_A_DRAW * size * self.weights, _LEAST_TRIALS)).astype(int)
        hits, trials = np.zeros(len(self)), np.zeros(len(self))
        for _ in range(_MOST_BATCHES):
            labels = np.repeat(np.arange(len(self)), wanted * (hits < wanted / 2))
            for block in np.array_split(labels, 1 + len(labels) // 2**17) if len(labels) else ():
                hits += np.bincount(block, self.warp.spans(self._warped_draws(block, rng)), len(self))
                trials += np.bincount(block, minlength=len(self))
        # A component that is almost wholly outside could not be drawn from, so the one that is most inside stands in.
        kept = np.where(hits >= _LEAST_TRIALS / 4, np.arange(len(self)), np.argmax(hits / trials))
        if not hits[kept].all():
            raise np.linalg.LinAlgError
        return replace(self.select(kept), weights=self.weights, inside=(hits / trials)[kept])

    def unconfined(self) -> tuple[float, Self]:
        """A factor and a mixture whose product is this one's density, between the ends of the axes."""
        if self.inside is None:
            return 1.0, self
        weights = self.weights / self.inside
        return float(weights.sum()), replace(self, weights=weights / weights.sum(), inside=None)

    def as_one(self) -> "Mixture":
        """One Gaussian with the components' mean and covariance."""
        mean, between = weighted_moments(self.means, self.weights)
        cov = between + np.tensordot(self.weights, self.factors @ self.factors.mT, 1)
        return Mixture.gaussian(mean, cov + 1e-12 * np.diag(np.diag(cov)), self.warp)

    def whiten(self, y: Array) -> Array:
        """Warped points (n, d) in each component's own standard coordinates, of shape (K, d, n)."""
        return np.linalg.inv(self.factors) @ (y.T - self.means[:, :, None])

    def squares(self, latent: Array) -> Array:
        """Each point's squared distance from the nearest component, in that one's widths."""
        blocks = np.array_split(self.warp.forward(latent)[0], 1 + len(latent) // 2000)
        return np.concatenate([(self.whiten(y) ** 2).sum(axis=1).min(axis=0) for y in blocks])

    def bulk(self, n: int, rng: np.random.Generator) -> Array:
        """Those of n draws from the Gaussians alone that lie between the ends of the axes."""
        y = replace(self, tails=np.zeros(len(self)))._warped_draws(rng.choice(len(self), n, p=self.weights), rng)
        return self.warp.backward(y[self.warp.spans(y)])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Latent points in random order. A component that is due a few of them gets its share to within one."""
        shares = np.append((1 - self.prior_share) * self.weights, self.prior_share)
        labels = resample_indices(np.log(shares, out=np.full(len(shares), -np.inf), where=shares > 0), n, rng)
        # The others draw independently, as the errors of the estimates assume.
        if (is_large := n * shares > _FEW_DRAWS).any():
            free, chances = is_large[labels], shares * is_large
            labels[free] = rng.choice(len(shares), free.sum(), p=chances / chances.sum())
        own = np.flatnonzero(labels < len(self))
        y, left = np.empty((len(own), self.ndim)), np.arange(len(own))
        while len(left):
            y[left] = self._warped_draws(labels[own[left]], rng)
            left = left[:0] if self.inside is None else left[~self.warp.spans(y[left])]
        z = rng.standard_normal((n, self.ndim))
        z[own] = self.warp.backward(y)
        return z

    def to_arrays(self) -> dict[str, Array]:
        arrays = {name: np.asarray(getattr(self, name)) for name in (*_BY_COMPONENT, "prior_share", "reach")}
        return arrays | ({} if self.inside is None else {"inside": self.inside}) | self.warp.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        warp = Warp.from_arrays(arrays)
        weights, means, factors, tails = (arrays[name] for name in _BY_COMPONENT)
        prior_share, reach = float(arrays["prior_share"]), float(arrays["reach"])
        return cls(weights, means, factors, tails, warp, prior_share, reach, arrays.get("inside"))

    def _warped_draws(self, labels: Array, rng: np.random.Generator) -> Array:
        y = rng.standard_normal((len(labels), self.ndim))
        heavy = rng.random(len(labels)) < self.tails[labels]
        y[heavy] *= np.sqrt(TAIL_DOF / rng.chisquare(TAIL_DOF, heavy.sum()))[:, None]
        for k in np.unique(labels):
            y[labels == k] = self.means[k] + y[labels == k] @ self.factors[k].T
        return y


Parts = list[tuple[float, Mixture]]  # each with its share of the draws
