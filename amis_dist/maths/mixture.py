"""The default proposal: a mixture of Gaussians with heavy tails, in the prior's latent space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from amis_dist.maths.arrays import Array

TAIL_DOF = 3  # part of the stored format


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component k is a Gaussian or, with probability tails[k], a Student t of the same centre and scale matrix."""

    weights: Array  # (K,)
    means: Array  # (K, d)
    factors: Array  # (K, d, d): lower Cholesky factors of the covariances
    tails: Array  # (K,)
    turns: Array  # (d,): see `turn`

    @classmethod
    def gaussian(cls, mean: Array, factor: Array) -> Self:
        return cls(np.ones(1), mean[None], factor[None], np.zeros(1), np.zeros(len(mean)))

    @classmethod
    def prior(cls, ndim: int) -> Self:
        return cls.gaussian(np.zeros(ndim), np.eye(ndim))

    @classmethod
    def join(cls, parts: Sequence[tuple[float, "Mixture"]]) -> Self:
        """The mixture of mixtures in the given proportions, with the first one's turns."""
        weights = np.concatenate([share * part.weights for share, part in parts])
        means, factors, tails = (
            np.concatenate([getattr(part, name) for _, part in parts]) for name in ("means", "factors", "tails")
        )
        return cls(weights / weights.sum(), means, factors, tails, parts[0][1].turns)

    def __len__(self) -> int:
        return len(self.weights)

    def select(self, which: Array | slice) -> Self:
        weights = self.weights[which]
        return replace(
            self,
            weights=weights / weights.sum(),
            means=self.means[which],
            factors=self.factors[which],
            tails=self.tails[which],
        )

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Independent latent points."""
        labels = rng.choice(len(self), n, p=self.weights)
        z = rng.standard_normal((n, self.means.shape[1]))
        heavy = rng.random(n) < self.tails[labels]
        z[heavy] *= np.sqrt(TAIL_DOF / rng.chisquare(TAIL_DOF, heavy.sum()))[:, None]
        for k in range(len(self)):
            z[labels == k] = self.means[k] + z[labels == k] @ self.factors[k].T
        return turn(z, -self.turns)

    def to_arrays(self) -> dict[str, Array]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(*(arrays[name] for name in ("weights", "means", "factors", "tails", "turns")))


def turn(z: Array, turns: Array) -> Array:
    """Moves the seam of each periodic coordinate to the prior's quantile turns[j].

    The map u -> (u - turn) mod 1 keeps the prior, so a density relative to the prior needs no Jacobian.
    """
    if not turns.any():
        return z
    z = z.copy()
    z[:, turns != 0] = ndtri(np.clip((ndtr(z[:, turns != 0]) - turns[turns != 0]) % 1, 2**-53, 1 - 2**-53))
    return z
