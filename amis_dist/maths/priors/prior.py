"""What the sampler needs of a prior, and the two kinds that users give."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr, ndtri

from amis_dist.errors import InputError
from amis_dist.maths.arrays import Array
from amis_dist.maths.priors.blocks import MAX_DIMENSIONS, Independent, make_block
from amis_dist.maths.priors.marginals import refusal
from amis_workers.calling.layout import Layout, Parameter

PROBES = np.array([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999])


@dataclass(frozen=True)
class JointPrior:
    """A prior with dependent parameters: `transform` maps one point of the unit cube to their values."""

    names: Sequence[str]
    transform: Callable[[Array], Any]


class Prior(ABC):
    """What the sampler needs of a prior. It has a latent coordinate for each sampled column."""

    has_density: bool
    """Whether `log_density` is a density over all the columns. That of a simplex is not, and may still be known."""
    bounds: Array
    is_marginal: Array
    """Marks the columns that are a monotone function of their own latent coordinate alone."""

    def __init__(self, layout: Layout, periodic: Sequence[str]) -> None:
        self.layout = layout
        self.names = tuple(layout.names)
        self.ndim = len(self.names)
        _check_columns(layout)
        periodic = [periodic] if isinstance(periodic, str) else list(periodic)
        for name in periodic:
            if name not in (*layout.all_names, *layout.vectors, *layout.fixed):
                raise InputError(f"periodic names {name!r}, which is not among {list(self.names)}.", key="periodic")
        columns = {column for name in periodic for column in layout.vectors.get(name, [name])}
        self.periodic = np.array([name in columns for name in self.names])
        """Marks the latent coordinates whose two ends meet."""

    @abstractmethod
    def from_latent(self, z: Array) -> Array: ...

    @abstractmethod
    def to_latent(self, x: Array) -> Array: ...

    @abstractmethod
    def log_density(self, x: Array) -> Array: ...

    @abstractmethod
    def _texts(self) -> list[str]: ...

    def from_unit(self, u: Array) -> Array:
        return self.from_latent(ndtri(np.clip(np.asarray(u, dtype=float), 1e-300, 1 - 2**-53)))

    def fingerprint(self) -> dict[str, dict[str, Any]]:
        """Each parameter's description, and its values at fixed points of the unit cube."""
        # The columns are staggered so that a joint prior's dependence shows in its probes.
        probes = self.from_unit(np.column_stack([np.roll(PROBES, j) for j in range(self.ndim)]))
        return {
            name: {"text": text, "probe": np.roll(probes[:, j], -j).tolist()}
            for j, (name, text) in enumerate(zip(self.names, self._texts(), strict=True))
        }


class _ProductPrior(Prior):
    """Independent blocks, one for each name that is not fixed."""

    def __init__(self, entries: Mapping[str, Any], periodic: Sequence[str]) -> None:
        _check_names(list(entries))
        blocks = {name: make_block(name, given) for name, given in entries.items() if not _is_value(given)}
        parameters = (blocks[name].parameter if name in blocks else _fixed(name, entries[name]) for name in entries)
        super().__init__(Layout(tuple(parameters)), periodic)
        stops = np.cumsum([block.size for block in blocks.values()])
        self._blocks = {
            block: slice(stop - block.size, stop) for block, stop in zip(blocks.values(), stops, strict=True)
        }
        self.has_density = all(block.has_density for block in self._blocks)
        self.bounds = np.concatenate([block.bounds for block in self._blocks])
        self.is_marginal = np.concatenate([block.is_marginal for block in self._blocks])
        self.periodic |= np.concatenate([block.is_circular for block in self._blocks])
        for block, columns in self._blocks.items():
            for name in np.array(self.names[columns])[self.periodic[columns]].tolist():
                if not isinstance(block, Independent):
                    raise InputError(f"{name!r} depends on other parameters, so it cannot be periodic.", key="periodic")
                if not np.isfinite(self.bounds[self.names.index(name)]).all():
                    raise InputError(
                        f"{name!r} is periodic, so its prior must span one period, as uniform(0, 2π) does.", "periodic"
                    )

    def from_latent(self, z: Array) -> Array:
        return np.hstack([block.from_latent(z[:, columns]) for block, columns in self._blocks.items()])

    def to_latent(self, x: Array) -> Array:
        return np.hstack([block.to_latent(x[:, columns]) for block, columns in self._blocks.items()])

    def log_density(self, x: Array) -> Array:
        return np.sum([block.log_density(x[:, columns]) for block, columns in self._blocks.items()], axis=0)

    def _texts(self) -> list[str]:
        return [text for block in self._blocks for text in block.texts]


class _TransformedPrior(Prior):
    has_density = False

    def __init__(self, joint: JointPrior, periodic: Sequence[str]) -> None:
        _check_names(joint.names)
        super().__init__(Layout(tuple(map(Parameter, joint.names))), periodic)
        if not callable(joint.transform):
            raise InputError("A JointPrior's transform must be a function of one unit-cube point.", key="prior")
        self._transform = joint.transform
        self.bounds = np.tile([-np.inf, np.inf], (self.ndim, 1))
        self.is_marginal = np.zeros(self.ndim, dtype=bool)
        self.from_latent(np.zeros((1, self.ndim)))

    def from_latent(self, z: Array) -> Array:
        cube = np.clip(ndtr(z), 1e-300, 1 - 2**-53)
        return np.array([self._point(u) for u in cube]).reshape(len(z), self.ndim)

    def to_latent(self, x: Array) -> Array:
        """Inverts the transform numerically, which is slow: only a user's start needs it."""
        scale = self.from_latent(np.random.default_rng(0).standard_normal((64, self.ndim))).std(axis=0) + 1e-300

        def miss(z: Array, point: Array) -> Array:
            return (self.from_latent(z[None])[0] - point) / scale

        origin = np.zeros(self.ndim)
        return np.array([least_squares(miss, origin, bounds=(-8, 8), args=(point,)).x for point in x])

    def log_density(self, x: Array) -> Array:
        return np.full(len(x), np.nan)

    def _texts(self) -> list[str]:
        return ["joint prior"] * self.ndim

    def _point(self, u: Array) -> Array:
        try:
            x = np.array(self._transform(u.copy()), dtype=float, ndmin=1)  # a copy, as it may fill one array
        except Exception as error:
            raise InputError(f"The prior's transform failed at {u.tolist()}: {error!r}", key="prior") from error
        if x.shape != (self.ndim,) or not np.isfinite(x).all():
            raise InputError(
                f"The prior's transform must return {self.ndim} finite values; at {u.tolist()} it gave {x.tolist()}.",
                key="prior",
            )
        return x


def make_prior(prior: Mapping[str, Any] | JointPrior, periodic: Sequence[str] = ()) -> Prior:
    """Checks a user's prior."""
    if isinstance(prior, JointPrior):
        return _TransformedPrior(prior, periodic)
    if isinstance(prior, Mapping):
        return _ProductPrior(prior, periodic)
    raise InputError(
        'The prior must be a dict such as {"mass": stats.uniform(0, 10)}, or a JointPrior, '
        f"not a {type(prior).__name__}.",
        key="prior",
    )


def _is_value(given: Any) -> bool:
    """A list or a tuple is not, since (0, 1) is more likely to be meant as bounds. Nor is an array with units."""
    is_array = type(given) is np.ndarray and given.dtype.kind in "fiu"
    return is_array or (isinstance(given, Real) and not isinstance(given, bool))


def _fixed(name: str, given: Any) -> Parameter:
    """Whole numbers stay whole, for a likelihood that counts with them."""
    value = np.asarray(given)
    value = value if value.dtype.kind in "iu" else value.astype(float)
    if not value.size or not np.isfinite(value).all():
        raise refusal(name, f"is a fixed value, and must be finite, not {given!r}")
    return Parameter(name, value.shape, value.tolist())


def _check_names(names: Sequence[str]) -> None:
    if isinstance(names, str) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"The parameters' names must be a list of non-empty strings, not {names!r}.", key="prior")


def _check_columns(layout: Layout) -> None:
    if layout.fixed and not layout.names:
        raise InputError("Every parameter is fixed, so there is nothing to sample: give one a distribution.", "prior")
    if not 1 <= len(layout.names) <= MAX_DIMENSIONS:
        raise InputError(
            f"The prior must have from 1 to {MAX_DIMENSIONS} parameters, not {len(layout.names)}.", "prior"
        )
    for name, count in Counter(layout.all_names).most_common(1):
        if count > 1:
            raise InputError(f"The parameters' names must differ, but {name!r} stands twice.", key="prior")
