"""A coordinate for each parameter in place of its latent one, such as its value or its logarithm.

The latent space stretches a prior's bounds to infinity, which bends a straight ridge. An axis is stored as a table
against the latent coordinate, so that a proposal's density can be computed without the prior.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from amis_dist.maths.arrays import Array

# Part of the stored format. An axis ends at this latent coordinate, beyond which the prior has a mass of 1e-9.
END = 6.0
KNOTS = np.linspace(-END, END, 241)
_STEP = KNOTS[1] - KNOTS[0]
_NEWTON_STEPS = 4


@dataclass(frozen=True, eq=False)
class Axes:
    """Increasing cubic splines, which go on as straight lines beyond their ends."""

    columns: Array  # (m,): the coordinates that are changed
    tables: Array  # (m, knots)

    @property
    def is_increasing(self) -> bool:
        """By the condition of Fritsch and Carlson (1980)."""
        secants = np.diff(self.tables) / _STEP
        slopes = self._curve(np.tile(KNOTS[:, None], len(self.columns)))[1].T
        return all(((ends > 0) & (ends < 3 * secants)).all() for ends in (slopes[:, :-1], slopes[:, 1:]))

    def forward(self, z: Array) -> tuple[Array, Array]:
        """Points on the axes, and the log slope of each coordinate."""
        points, log_slopes = z.copy(), np.zeros(z.shape)
        points[:, self.columns], slopes = self._curve(z[:, self.columns])
        log_slopes[:, self.columns] = np.log(slopes)
        return points, log_slopes

    def backward(self, points: Array) -> Array:
        goal, z = points[:, self.columns], points.copy()
        found = np.column_stack(
            [np.interp(each, table, KNOTS) for each, table in zip(goal.T, self.tables, strict=True)]
        )
        for _ in range(_NEWTON_STEPS):
            heights, slopes = self._curve(found)
            found -= (heights - goal) / slopes
        z[:, self.columns] = found
        return z

    def span(self, points: Array) -> Array:
        """Whether each point lies between the ends of every axis."""
        own = points[:, self.columns]
        return np.all((own >= self.tables[:, 0]) & (own <= self.tables[:, -1]), axis=1)

    def to_arrays(self) -> dict[str, Array]:
        return {"axes_columns": self.columns, "axes_tables": self.tables}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self | None:
        return cls(arrays["axes_columns"], arrays["axes_tables"]) if "axes_columns" in arrays else None

    @cached_property
    def _coefficients(self) -> Array:
        """Of shape (4, m × intervals), the cubic term first."""
        return CubicSpline(KNOTS, self.tables.T).c.transpose(0, 2, 1).reshape(4, -1)

    def _curve(self, z: Array) -> tuple[Array, Array]:
        within = np.clip(z, -END, END)
        interval = np.clip(((within + END) / _STEP).astype(int), 0, len(KNOTS) - 2)
        t = within - KNOTS[interval]
        a, b, c, d = self._coefficients.take(interval + (len(KNOTS) - 1) * np.arange(len(self.columns)), axis=1)
        slopes = (3 * a * t + 2 * b) * t + c
        return ((a * t + b) * t + c) * t + d + slopes * (z - within), slopes
