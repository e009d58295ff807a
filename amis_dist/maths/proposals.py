"""The protocol of a proposal family, and the paper's family."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.special import ndtr, ndtri

from amis_dist.errors import InputError
from amis_dist.maths.arrays import LOG_2PI, Array, normalise
from amis_dist.maths.summaries import flattening_power

PROPOSAL_METHODS = ("sample", "log_density", "update", "to_arrays", "from_arrays")
_MIN_ESS = 5  # moments of fewer particles would collapse the proposal for good


class Proposal(Protocol):
    """An immutable member of a family of distributions, in the parameters' own coordinates."""

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """n independent draws, of shape (n, d), using no randomness but `rng`."""

    def log_density(self, x: Array) -> Array:
        """The normalised log density at points of shape (n, d)."""

    def update(self, x: Array, log_weights: Array) -> Self:
        """A new member, fitted to weighted points. The weights are positive and sum to one."""

    def to_arrays(self) -> Mapping[str, Array]:
        """The numbers that single out this member."""

    def from_arrays(self, arrays: Mapping[str, Array]) -> Self:
        """The member that gave `arrays`."""


def stored_arrays(proposal: Proposal) -> dict[str, Array]:
    """A proposal's numbers in the two types that a store holds."""
    given = proposal.to_arrays()
    if not isinstance(given, Mapping):
        raise InputError("The proposal's to_arrays must return a dict of arrays.", key="proposal")
    arrays = {}
    for name, value in given.items():
        array = np.asarray(value)
        if not (isinstance(name, str) and name.isidentifier()) or array.dtype.kind not in "biuf":
            raise InputError(
                f"The proposal's to_arrays must map plain names to numbers, unlike {name!r}: {value!r}.", key="proposal"
            )
        arrays[name] = array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
    return arrays


def digest(proposal: Proposal) -> str:
    arrays = sorted(stored_arrays(proposal).items())
    return hashlib.sha256(b"".join(name.encode() + array.tobytes() for name, array in arrays)).hexdigest()


@dataclass(frozen=True, eq=False)
class TruncatedGaussian:
    """A diagonal Gaussian conditioned on a box that holds its centre (Marin, Pudlo and Sedki 2014, section 6)."""

    centre: Array
    scale: Array
    bounds: Array

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        below, inside = self._masses
        levels = np.clip(below + inside * rng.random((n, len(self.centre))), 1e-300, 1 - 2**-53)
        return np.clip(self.centre + self.scale * ndtri(levels), *self.bounds.T)

    def log_density(self, x: Array) -> Array:
        log_density = np.full(len(x), -np.log(self.scale * self._masses[1]).sum() - 0.5 * LOG_2PI * x.shape[1])
        for column, centre, scale, (low, high) in zip(x.T, self.centre, self.scale, self.bounds, strict=True):
            log_density -= 0.5 * ((column - centre) / scale) ** 2
            log_density[(column < low) | (column > high)] = -np.inf
        return log_density

    def update(self, x: Array, log_weights: Array) -> Self:
        """The weighted mean and variances: line 6 of the paper's Algorithm 1, self-normalised."""
        if len(x) < _MIN_ESS:
            return self
        weights = normalise(log_weights * flattening_power(log_weights, _MIN_ESS))
        mean = weights @ x
        sd = np.sqrt(weights @ (x - mean) ** 2)
        return type(self)(mean, np.where(sd > 0, sd, self.scale), self.bounds)

    def to_arrays(self) -> dict[str, Array]:
        return {"centre": self.centre, "scale": self.scale, "bounds": self.bounds}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["centre"], arrays["scale"], arrays["bounds"])

    @cached_property
    def _masses(self) -> tuple[Array, Array]:
        """The untruncated Gaussian's mass below the box and inside it, by coordinate."""
        below, up_to_top = ndtr((self.bounds.T - self.centre) / self.scale)
        return below, up_to_top - below
