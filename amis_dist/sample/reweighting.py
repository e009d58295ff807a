"""The same particles under another prior, or with a further factor in the likelihood."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from amis_dist.errors import InputError
from amis_dist.maths import Prior, make_prior
from amis_dist.maths.arrays import log_sum
from amis_dist.maths.weights import summaries
from amis_dist.maths.weights.verdict import is_heavy_tailed
from amis_dist.sample.weighted import WeightedSample

LogFactor = Callable[[Any], float] | ArrayLike
_Sample = TypeVar("_Sample", bound=WeightedSample)


def reweighted(old: _Sample, prior: Mapping[str, Any] | None, log_factor: LogFactor | None) -> _Sample:
    old._require_weight()
    change = " and ".join(what for what, given in (("prior", prior), ("factor", log_factor)) if given is not None)
    if not change:
        raise InputError("reweight needs a new prior, a log_factor, or both")
    log_weights, log_prior, log_likelihood = old.log_weights, old.log_prior, old.log_likelihood
    bounds, wider = old._bounds, []
    if prior is not None:
        new_prior = _checked_prior(old, prior)
        log_prior, bounds = _density_and_bounds(old, new_prior)
        wider = _widened(old, new_prior, bounds)
        with np.errstate(invalid="ignore"):
            log_weights = np.where(log_weights > -np.inf, log_weights + log_prior - old.log_prior, -np.inf)
    if log_factor is not None:
        factors = _factors(old, log_factor, log_weights > -np.inf)
        log_weights, log_likelihood = log_weights + factors, log_likelihood + factors
    log_ratio = log_sum(log_weights)
    if not math.isfinite(log_ratio):
        raise InputError(f"no particle has a positive, finite weight under the new {change}; run again with it")
    log_weights = log_weights - log_ratio
    ess, pareto_k = summaries.effective_sample_size(log_weights), summaries.pareto_k(log_weights)
    doubts = _doubts(old, change, wider, ess, pareto_k, largest_share=math.exp(log_weights.max()))
    new = replace(
        old._with_columns(log_weights=log_weights, log_prior=log_prior, log_likelihood=log_likelihood),
        ess=ess,
        perplexity=summaries.perplexity(log_weights),
        pareto_k=pareto_k,
        log_evidence=old.log_evidence + log_ratio,
        # The two errors are correlated by an unknown amount, so they add.
        log_evidence_error=old.log_evidence_error + float(np.linalg.norm(np.exp(log_weights) - old.weights)),
        recycled_log_evidence=old.recycled_log_evidence + log_ratio,
        converged=old.converged and not doubts,
        warnings=[*doubts, *old.warnings],
        # Particles beyond a narrower prior have lost their weight for good.
        _bounds=np.clip(bounds, old._bounds[:, :1], old._bounds[:, 1:]),
    )
    return new._remeasured()


def _checked_prior(old: WeightedSample, prior: Mapping[str, Any]) -> Prior:
    if np.isnan(old.log_prior).any():
        raise InputError(
            "this run has a joint prior, whose density is unknown; "
            "give the log of the ratio of the two priors as log_factor instead"
        )
    new = make_prior(prior) if isinstance(prior, Mapping) and prior else None
    for name, value in (new.layout.fixed if new else {}).items():
        if value != old._layout.fixed.get(name):
            raise InputError(f"the run did not hold {name} at {value}, and no weights can make up for that; run again")
    if new is None or set(new.names) != set(old.names):
        sampled = (parameter.name for parameter in old._layout.parameters if parameter.fixed is None)
        raise InputError(f"the new prior must give a distribution for each of {', '.join(sampled)}, and for no other")
    return new


def _density_and_bounds(old: WeightedSample, new: Prior) -> tuple[np.ndarray, np.ndarray]:
    """The new prior's log density at each particle, and its bounds in the order of the old names."""
    order = [old.names.index(name) for name in new.names]
    samples, bounds = old.samples[:, order], new.bounds.copy()
    for index, name in enumerate(new.names):
        period = old._periods.get(name)
        if period and np.ptp(bounds[index]) < (1 + 1e-9) * period.length:  # any arc of the circle has been sampled
            samples[:, index] = period.nearest(samples[:, index], to=bounds[index].mean())
            bounds[index] = period
    return new.log_density(samples), bounds[np.argsort(order)]


def _widened(old: WeightedSample, new: Prior, bounds: np.ndarray) -> list[str]:
    """The parameters whose new prior allows what the old one did not: by their bounds, or by a vector's order."""
    wider = list(compress(old.names, (bounds[:, 0] < old._bounds[:, 0]) | (bounds[:, 1] > old._bounds[:, 1])))
    drawn = new.from_latent(np.random.default_rng(0).standard_normal((200, new.ndim)))
    for name, columns in old._layout.vectors.items():
        was = old.samples[:, [old.names.index(column) for column in columns]][old.log_prior > -np.inf]
        now = drawn[:, [new.names.index(column) for column in columns]]
        if np.allclose(was.sum(axis=1), 1) and not np.allclose(now.sum(axis=1), 1):
            raise InputError(f"{name} was sampled with a sum of one, so its new prior must be a Dirichlet too")
        if (np.diff(was) >= 0).all() and not (np.diff(now) >= 0).all():
            wider.append(name)
    return wider


def _factors(old: WeightedSample, log_factor: LogFactor, alive: np.ndarray) -> np.ndarray:
    """A log factor for each particle: zero for those of no weight, at which it may well be undefined."""
    if callable(log_factor):
        found = _numbers([copy(log_factor(old._layout.argument(x, old._pass_dict))) for x in old.samples[alive]])
        if found.size != alive.sum():
            raise InputError(f"log_factor must return one number for a point, not an array of shape {found.shape[1:]}")
    else:
        found = _numbers(log_factor)
        if found.shape != alive.shape:
            raise InputError(
                f"log_factor must be a function of the point, or a value for each of the {len(alive):,} particles "
                f"in `samples`; it has shape {found.shape}"
            )
        found = found[alive]
    factors = np.zeros(len(alive))
    factors[alive] = found.ravel()
    if len(wrong := np.flatnonzero(~(factors < np.inf))):
        point = dict(zip(old.names, old.samples[wrong[0]].tolist(), strict=True))
        raise InputError(f"log_factor is {factors[wrong[0]]} at {point}; give a number, or -inf to rule a point out")
    return factors


def _numbers(given: Any) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError as error:
        raise InputError(f"log_factor must give one number for each particle: {error}") from None
    if values.dtype.kind not in "fiu":
        # True and False would pass for factors of e and 1, where a cut is surely meant.
        raise InputError(
            f"log_factor must give real numbers, not {values.dtype.name} values; for a cut, give 0 or -inf"
        )
    return values.astype(float)


def _doubts(
    old: WeightedSample, change: str, wider: list[str], ess: float, pareto_k: float, largest_share: float
) -> list[str]:
    doubts = [
        f"The new prior of {name} reaches beyond the one that was sampled, and any posterior mass there is "
        "missing. Unless the likelihood is negligible there, run again with the new prior."
        for name in wider
    ]
    if is_heavy_tailed(ess=ess, pareto_k=pareto_k, largest_share=largest_share) or ess < min(100, old.ess / 2):
        doubts.append(
            f"Few particles carry the weight under the new {change} (ESS {ess:.0f}, Pareto k {pareto_k:.2f}). "
            f"Run again with that {change}."
        )
    return doubts
