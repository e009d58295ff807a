"""A triangular map that straightens curved ridges and evens out funnels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from amis_dist.maths.arrays import Array

# Part of the stored format. Beyond them the map stops bending, so that far points do not overflow.
FARTHEST, MOST_LOG_SCALE, _EARLIER_MOST_LOG_SCALE = 8.0, 6.0, 3.0
_PREFIX = "coupling_"


@dataclass(frozen=True, eq=False)
class Coupling:
    """u = origin + (z - m) exp(-s) - n, where m is quadratic, and s and n are linear, in t = (z - origin) / spread.

    Coordinate j's m, s and n depend only on the coordinates before j in `order`. A hierarchical model's effects need m
    if they are centred, and n if they are not.
    """

    order: Array  # (d,)
    origin: Array  # (d,)
    spread: Array  # (d,)
    pairs: Array  # (2, p): the products of two entries of t that m has
    location: Array  # (d, 1 + d + p): m's coefficients, on 1, t and those products
    log_scale: Array  # (d, d): s's coefficients
    shift: Array | None = None  # (d, 1 + d): n's coefficients, on 1 and t; plans of format 2 have none

    @property
    def n_curved(self) -> int:
        """How many coefficients do what a Gaussian could not."""
        curved = self.location[:, 1 + len(self.order) :], self.log_scale
        return int(sum(map(np.count_nonzero, curved)))

    def forward(self, z: Array) -> tuple[Array, Array]:
        """u, and the log of the Jacobian's determinant."""
        location, log_scale, shift = self._at(z, slice(None))
        return self.origin + (z - location) * np.exp(-log_scale) - shift, -log_scale.sum(axis=1)

    def backward(self, u: Array) -> Array:
        z = u.copy()
        for j in self.order:
            location, log_scale, shift = self._at(z, j)
            z[:, j] = location + (u[:, j] - self.origin[j] + shift) * np.exp(log_scale)
        return z

    def to_arrays(self) -> dict[str, Array]:
        return {_PREFIX + name: array for name, array in vars(self).items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self | None:
        given = {name.removeprefix(_PREFIX): array for name, array in arrays.items() if name.startswith(_PREFIX)}
        return cls(**given) if given else None

    def _at(self, z: Array, rows: int | slice) -> tuple[Array, Array, Array | float]:
        t = np.clip((z - self.origin) / self.spread, -FARTHEST, FARTHEST)
        design, most = terms(t, self.pairs), _EARLIER_MOST_LOG_SCALE if self.shift is None else MOST_LOG_SCALE
        shift = 0.0 if self.shift is None else design[:, : 1 + len(self.order)] @ self.shift[rows].T
        return design @ self.location[rows].T, np.clip(t @ self.log_scale[rows].T, -most, most), shift


def terms(t: Array, pairs: Array) -> Array:
    return np.column_stack([np.ones(len(t)), t, t[:, pairs[0]] * t[:, pairs[1]]])
