"""A weighted posterior sample, and what can be computed from it."""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from amis_dist.errors import InputError
from amis_dist.maths.arrays import normalise
from amis_dist.maths.weights import summaries
from amis_dist.maths.weights.circular import Period
from amis_dist.sample.records import IterationSummary, Mode, Point
from amis_dist.status import FailedCall
from amis_dist.units import parse_count
from amis_workers.calling.layout import Layout

EXTRA_PREFIX = "extra:"
NO_SEARCH = "This run made no count of modes."
_SUMMARY_QUANTILES = {"q2.5": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q97.5": 0.975}


@dataclass(frozen=True, eq=False, repr=False)
class WeightedSample:
    """A result's numbers. Every particle is here, those of zero weight too.

    Names with an underscore are for the rest of this package, and not for users.
    """

    names: list[str]
    ess: float
    perplexity: float
    pareto_k: float
    log_evidence: float
    log_evidence_error: float
    recycled_log_evidence: float
    mean: np.ndarray
    sd: np.ndarray
    mean_error: np.ndarray
    n_evaluations: int
    n_failed: int
    seed: int
    scheme: str
    finished: bool  # False for an interim result
    converged: bool  # the target ESS, if any, was reached, after the warm-up and with light-tailed weights
    warnings: list[str]
    history: list[IterationSummary]
    failures: list[FailedCall]
    modes: list[Mode]  # largest first
    search: str  # how thorough the search for modes was
    labels: dict[str, str]  # what plots call each column or extra output, with TeX between dollar signs
    _bounds: np.ndarray = field(kw_only=True)
    _periods: dict[str, Period] = field(kw_only=True)
    _layout: Layout = field(kw_only=True)
    _pass_dict: bool = field(kw_only=True)
    _columns: Mapping[str, np.ndarray] = field(kw_only=True)  # read on first use if the run is large
    _array_extras: list[str] = field(kw_only=True)  # those that a summary need not read

    @property
    def samples(self) -> np.ndarray:
        return self._columns["samples"]

    @property
    def log_weights(self) -> np.ndarray:
        """Normalised: their exponentials sum to one."""
        return self._columns["log_weights"]

    @property
    def weights(self) -> np.ndarray:
        return np.exp(self.log_weights)

    @property
    def log_likelihood(self) -> np.ndarray:
        """-inf where the call failed or a constraint excluded the point."""
        return self._columns["log_likelihood"]

    @property
    def log_prior(self) -> np.ndarray:
        """NaN for a joint prior, whose density is unknown."""
        return self._columns["log_prior"]

    @property
    def call_seconds(self) -> np.ndarray:
        """NaN where no call was made."""
        return self._columns["seconds"]

    @property
    def extras(self) -> dict[str, np.ndarray]:
        """The likelihood's named extra outputs, a row a particle; NaN where a call gave none."""
        return {name: self._columns[EXTRA_PREFIX + name] for name in self._extra_names}

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that were held at a value, which `names` and `samples` leave out."""
        return {name: np.array(value) if np.ndim(value) else value for name, value in self._layout.fixed.items()}

    @property
    def best(self) -> Point:
        """The particle of highest posterior density; under a joint prior, of highest likelihood."""
        self._require_weight()
        row = np.argmax(np.where(self.log_weights > -np.inf, self._log_posterior, -np.inf))
        return Point.of(self.samples[row].copy(), self._layout)

    def quantiles(self, q: ArrayLike) -> np.ndarray:
        """Weighted quantiles: shape (d,) for one probability, (len(q), d) for several.

        Those of a periodic parameter lie round its mean, and so may run past the ends of its prior.
        """
        levels = np.asarray(q, dtype=float)
        if levels.ndim > 1 or not np.all((levels >= 0) & (levels <= 1)):
            raise InputError(f"quantiles are probabilities between 0 and 1, not {q!r}")
        if not self.ess > 0:
            return np.full((*levels.shape, len(self.names)), np.nan)
        each = [summaries.weighted_quantiles(self._unbroken(name), self.log_weights, levels) for name in self.names]
        return np.stack(each, axis=-1)

    def expectation(self, function: Callable[[Point], ArrayLike]) -> tuple[Any, Any]:
        """The posterior mean of `function(x)`, a scalar or an array, and its Monte Carlo error."""
        self._require_weight()
        positive = self.weights > 0
        # Each is copied, as the function may fill one array.
        values = np.array([np.array(function(Point.of(x, self._layout)), float) for x in self.samples[positive]])
        mean, error = summaries.weighted_mean(values.reshape(len(values), -1), self.log_weights[positive])
        return np.reshape(mean, values.shape[1:])[()], np.reshape(error, values.shape[1:])[()]

    def resample(self, n: int | None = None, seed: int | None = None) -> np.ndarray:
        """Equally weighted draws, (n, d). By default as many as the ESS, and the same each time."""
        self._require_weight()
        size = math.ceil(self.ess) if n is None else parse_count(n, "n")
        rng = np.random.default_rng(self.seed if seed is None else seed)
        return self.samples[summaries.resample_indices(self.log_weights, size, rng)]

    def summary(self) -> dict[str, Any]:
        """What `amis-dist summary --json` prints."""
        quantiles = self.quantiles(list(_SUMMARY_QUANTILES.values()))
        parameters = zip(self.names, self.mean, self.sd, self.mean_error, quantiles.T, strict=True)
        overall = (
            *("ess", "log_evidence", "log_evidence_error", "recycled_log_evidence", "perplexity", "pareto_k"),
            *("n_evaluations", "n_failed", "seed", "scheme", "finished", "converged", "warnings", "search"),
        )
        return {
            "parameters": {name: _described(*numbers) for name, *numbers in parameters},
            "extras": {name: _extra_summary(values, self.log_weights) for name, values in self._scalar_extras.items()},
            "fixed": dict(self._layout.fixed),
            "modes": [mode.as_json() for mode in self.modes],
            **{key: getattr(self, key) for key in overall},
        }

    @property
    def _extra_names(self) -> list[str]:
        return [key.removeprefix(EXTRA_PREFIX) for key in self._columns if key.startswith(EXTRA_PREFIX)]

    @property
    def _scalar_extras(self) -> dict[str, np.ndarray]:
        read = {
            name: self._columns[EXTRA_PREFIX + name] for name in self._extra_names if name not in self._array_extras
        }
        return {name: values for name, values in read.items() if values.ndim == 1}

    @property
    def _log_posterior(self) -> np.ndarray:
        """Unnormalised. A joint prior's density is unknown, and counts as one."""
        with np.errstate(invalid="ignore"):
            return self.log_likelihood + np.where(np.isnan(self.log_prior), 0, self.log_prior)

    def _unbroken(self, name: str) -> np.ndarray:
        """A parameter's values, unwrapped if it is periodic."""
        values, period = self.samples[:, self.names.index(name)], self._periods.get(name)
        return period.nearest(values, to=period.centre(values, self.weights)) if period and self.ess > 0 else values

    def _with_columns(self, **columns: np.ndarray) -> Self:
        """A copy in which the other columns are still read only on first use."""
        return replace(self, _columns=ChainMap(columns, self._columns))  # type: ignore[arg-type]

    def _remeasured(self) -> Self:
        """A copy whose moments and modes are taken afresh from the particles."""
        mean, sd, mean_error = self._moments(self.log_weights > -np.inf)
        labels, weights = self._columns.get("mode", np.zeros(len(self.samples), dtype=int)), self.weights
        masses = np.bincount(labels + 1, weights)[1:]  # -1 marks a particle of no listed mode
        modes, relabelled = [], np.full_like(labels, -1)
        for rank, label in enumerate(np.argsort(-masses, kind="stable")[: np.sum(masses >= summaries.LEAST_MODE_MASS)]):
            modes.append(Mode(min(float(masses[label]), 1.0), *self._moments(labels == label)[:2]))
            relabelled[labels == label] = rank
        return replace(self._with_columns(mode=relabelled), mean=mean, sd=sd, mean_error=mean_error, modes=modes)

    def _moments(self, rows: np.ndarray) -> np.ndarray:
        """The means, the sds and the means' errors of some of the particles: shape (3, d)."""
        weights, periods = normalise(self.log_weights[rows]), self._periods
        each = [periods[name].moments if name in periods else summaries.moments for name in self.names]
        return np.transpose(
            [moments(values[rows], weights) for moments, values in zip(each, self.samples.T, strict=True)]
        )

    def _require_weight(self) -> None:
        if not self.ess > 0:
            raise InputError("no particle has a positive weight yet; let the run go on")


def _described(mean: float, sd: float, mean_error: float, quantiles: np.ndarray) -> dict[str, float]:
    numbers = map(float, (mean, sd, mean_error, *quantiles))
    return dict(zip(("mean", "sd", "mean_error", *_SUMMARY_QUANTILES), numbers, strict=True))


def _extra_summary(values: np.ndarray, log_weights: np.ndarray) -> dict[str, float]:
    """Over the particles at which it is finite, whose share of the posterior is `finite_share`."""
    finite = np.isfinite(values)
    missing = float(np.exp(log_weights[~finite]).sum())
    values, log_weights = values[finite], log_weights[finite]
    quantiles = summaries.weighted_quantiles(values, log_weights, list(_SUMMARY_QUANTILES.values()))
    share = max(1 - missing, 0.0) if np.isfinite(quantiles).all() else 0.0
    return _described(*summaries.moments(values, normalise(log_weights)), quantiles) | {"finite_share": share}
