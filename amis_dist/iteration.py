"""One iteration in memory: its plan, its draws, and the values that have arrived."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from amis_dist.maths import Draws, Plan
from amis_workers.batch import Failure, Outcomes

Shape = tuple[int, ...]
_DETAILED_FAILURES = 20  # tracebacks are long and alike; the journal has them all
_SEED_STREAM = 0x5EED  # apart from the streams of the draws


@dataclass
class Values:
    """A row a draw. `seconds` is NaN until the call is made; `log_likelihood` is -inf until then, or if it failed."""

    log_likelihood: np.ndarray
    seconds: np.ndarray
    failures: dict[int, Failure] = field(default_factory=dict)
    extras: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def empty(cls, size: int) -> "Values":
        return cls(np.full(size, -np.inf), np.full(size, np.nan))

    @property
    def called(self) -> np.ndarray:
        return ~np.isnan(self.seconds)

    def record(self, outcomes: Outcomes) -> int:
        """Take in the outcomes, and return how many were new. A particle keeps its first value."""
        new = np.isnan(self.seconds[outcomes.indices])
        indices, values = outcomes.indices[new], outcomes.values[new]
        self.log_likelihood[indices] = np.where(np.isnan(values), -np.inf, values)
        if outcomes.failures or outcomes.extras:
            for index in indices.tolist():
                if index in outcomes.failures:
                    self.failures[index] = outcomes.failures[index]
                for name, extra in outcomes.extras.get(index, {}).items():
                    self._set_extra(name, index, extra)
        self.seconds[indices] = outcomes.seconds[new]
        return len(indices)

    def brief_failures(self) -> dict[int, Failure]:
        """The failures in order, with details for the first few only."""
        return {
            index: failure if rank < _DETAILED_FAILURES else replace(failure, detail="")
            for rank, (index, failure) in enumerate(sorted(self.failures.items()))
        }

    def _set_extra(self, name: str, index: int, extra: np.ndarray) -> None:
        if name not in self.extras:
            self.extras[name] = np.full((len(self.seconds), *extra.shape), np.nan)
        shape = common_shape(self.extras[name].shape[1:], extra.shape)
        self.extras[name] = padded(self.extras[name], shape)
        self.extras[name][index] = padded(extra[np.newaxis], shape)[0]


def common_shape(first: Shape, second: Shape) -> Shape:
    """The smallest shape that holds both. Padding keeps extras of uneven shape, whatever order they arrive in."""
    ndim = max(len(first), len(second))
    return tuple(map(max, first + (1,) * (ndim - len(first)), second + (1,) * (ndim - len(second))))


def padded(rows: np.ndarray, shape: Shape) -> np.ndarray:
    """`rows`, each grown to `shape` with NaN."""
    if rows.shape[1:] == shape:
        return rows
    rows = rows.reshape(rows.shape + (1,) * (1 + len(shape) - rows.ndim))
    grown = np.full((len(rows), *shape), np.nan)
    grown[tuple(map(slice, rows.shape))] = rows
    return grown


@dataclass
class Iteration:
    plan: Plan
    draws: Draws
    excluded: np.ndarray  # by the constraint or the prior's support: these cost no call
    values: Values
    progress: dict[str, Any] | None = None  # the diagnostics, once the iteration is sealed in the store

    @property
    def number(self) -> int:
        return self.plan.iteration

    @cached_property
    def digest(self) -> str:
        """Ties values to the very points that they belong to."""
        return hashlib.sha256(np.ascontiguousarray(self.draws.samples, dtype="<f8").data).hexdigest()[:16]

    @property
    def missing(self) -> np.ndarray:
        """The indices that still need a call."""
        return np.flatnonzero(~self.excluded & ~self.values.called)

    @property
    def is_complete(self) -> bool:
        return not len(self.missing)

    @property
    def n_usable(self) -> int:
        """How many draws precede the first that lacks a value. To use later ones would favour quick calls."""
        missing = self.missing
        return int(missing[0]) if len(missing) else self.plan.size

    @property
    def n_calls(self) -> int:
        return int(self.values.called.sum())

    @property
    def nbytes(self) -> int:
        extras = sum(extra.nbytes for extra in self.values.extras.values())
        return 2 * self.draws.samples.nbytes + 4 * self.values.seconds.nbytes + extras

    def call_seeds(self, run_seed: int) -> np.ndarray:
        """Each particle's own seed, from (seed, iteration, index) alone."""
        stream = np.random.SeedSequence(run_seed, spawn_key=(_SEED_STREAM, self.number))
        return (np.random.PCG64(stream).random_raw(self.plan.size) >> np.uint64(1)).astype(np.int64)
