"""A change of the latent coordinates that takes out seams, curves, skew and tails before a mixture is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from amis_dist.maths.arrays import Array
from amis_dist.maths.proposals.axes import END, Axes
from amis_dist.maths.proposals.coupling import Coupling

_NEWTON_STEPS = 50
_ALWAYS = ("turns", "centres", "scales", "powers")


@dataclass(frozen=True, eq=False)
class Warp:
    """First a turn, then other axes and a coupling if it has them, then a bend of each coordinate.

    The turn takes the periodic coordinates' quantiles u to (shear u - turns) mod 1. The shear is a matrix of whole
    numbers with determinant ±1, so this keeps the prior as it is.
    The bend has slope one at its centre, and grows as |z|^powers[0, j] far below it and |z|^powers[1, j] far above.
    """

    turns: Array  # (d,)
    centres: Array  # (d,)
    scales: Array  # (d,)
    powers: Array  # (2, d)
    shear: Array = field(default_factory=lambda: np.empty(0))  # (d, d); the identity if left out
    coupling: Coupling | None = None
    axes: Axes | None = None

    def __post_init__(self) -> None:
        if not self.shear.size:
            object.__setattr__(self, "shear", np.eye(len(self.turns), dtype=np.int64))

    @classmethod
    def identity(cls, ndim: int) -> Self:
        return cls(np.zeros(ndim), np.zeros(ndim), np.ones(ndim), np.ones((2, ndim)))

    @property
    def is_straight(self) -> bool:
        return bool((self.powers == 1).all())

    @property
    def is_sheared(self) -> bool:
        return bool((self.shear != np.eye(len(self.turns))).any())

    def straightened(self) -> Self:
        """Without the bend."""
        return replace(self.cut(), coupling=self.coupling, axes=self.axes)

    def cut(self) -> Self:
        """The turn alone."""
        return replace(self.identity(len(self.turns)), turns=self.turns, shear=self.shear)

    def key(self) -> bytes:
        """Equal for warps that are the same map."""
        warp = self.straightened() if self.is_straight else self
        return b"".join(array.tobytes() for array in warp.to_arrays().values())

    def to_arrays(self) -> dict[str, Array]:
        arrays = {name: getattr(self, name) for name in (*_ALWAYS, *["shear"] * self.is_sheared)}
        for part in (self.coupling, self.axes):
            arrays |= part.to_arrays() if part else {}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        given = {name: arrays[name] for name in (*_ALWAYS, "shear") if name in arrays}
        return cls(**given, coupling=Coupling.from_arrays(arrays), axes=Axes.from_arrays(arrays))

    def forward(self, latent: Array) -> tuple[Array, Array]:
        """Warped points, and what a log density of theirs gains in becoming relative to the prior, less d/2 log 2π."""
        z = self.turn(latent)
        u, log_gain = self.couple(z)
        y, log_slopes = self.bend(u)
        return y, 0.5 * np.einsum("nd,nd->n", z, z) + (0 if self.is_straight else log_slopes.sum(axis=1)) + log_gain

    def backward(self, y: Array) -> Array:
        return self.unturn(self.uncouple(self.unbend(y)))

    def couple(self, z: Array) -> tuple[Array, Array]:
        """Turned points through the axes and the coupling, and the log of the Jacobian's determinant."""
        points, log_slopes = self.axes.forward(z) if self.axes else (z, z[:, :0])
        u, log_gain = self.coupling.forward(points) if self.coupling else (points, 0)
        return u, log_gain + log_slopes.sum(axis=1)

    def uncouple(self, u: Array) -> Array:
        points = self.coupling.backward(u) if self.coupling else u
        return self.axes.backward(points) if self.axes else points

    def outermost(self, z: Array) -> Array:
        """The largest size of each turned point's coordinates, of those that have an axis."""
        return np.abs(z[:, self.axes.columns if self.axes else []]).max(axis=1, initial=0)

    def spans_latent(self, latent: Array) -> Array:
        """Whether each latent point lies between the ends of the axes."""
        return self.outermost(self.turn(latent)) <= END

    def spans(self, y: Array) -> Array:
        """The same for warped points."""
        if not self.axes:
            return np.ones(len(y), dtype=bool)
        u = self.unbend(y)
        return self.axes.span(self.coupling.backward(u) if self.coupling else u)

    def turn(self, latent: Array) -> Array:
        return _turned(latent, self.shear, self.turns)

    def unturn(self, z: Array) -> Array:
        inverse = np.rint(np.linalg.inv(self.shear))
        return _turned(z, inverse, -inverse @ self.turns)

    def bend(self, z: Array) -> tuple[Array, Array]:
        """Bent points, and the log slope of each coordinate."""
        if self.is_straight:
            return z, np.zeros(z.shape)
        u = (z - self.centres) / self.scales
        height, slope = self._curve(np.arcsinh(u))
        return self.centres + self.scales * height, np.log(slope / np.sqrt(1 + u * u))

    def unbend(self, y: Array) -> Array:
        if self.is_straight:
            return y
        goal = np.arcsinh((y - self.centres) / self.scales)
        t = goal / np.where(goal < 0, *self.powers)
        for _ in range(_NEWTON_STEPS):  # asinh(height) is nearly linear in t on either side, so a few steps do
            height, slope = self._curve(t)
            step = (np.arcsinh(height) - goal) * np.sqrt(1 + height**2) / slope
            t = t - step
            if np.abs(step).max(initial=0) < 1e-9:
                break
        return self.centres + self.scales * np.sinh(t)

    def _curve(self, t: Array) -> tuple[Array, Array]:
        """A sinh with its own rate on each side, and its derivative."""
        lower, upper = self.powers
        down, up = np.expm1(-lower * t), np.expm1(upper * t)
        return (up / upper - down / lower) / 2, (up + down) / 2 + 1


def _turned(z: Array, shear: Array, turns: Array) -> Array:
    """u -> (shear u - turns) mod 1, where u = Φ(z), for the coordinates that this changes."""
    changed = (turns != 0) | (shear != np.eye(len(turns))).any(axis=1)
    if not changed.any():
        return z
    used = shear[changed].any(axis=0)
    quantiles = ndtr(z[:, used]) @ shear[changed][:, used].T
    z = z.copy()
    z[:, changed] = ndtri(np.clip((quantiles - turns[changed]) % 1, 2**-53, 1 - 2**-53))
    return z
