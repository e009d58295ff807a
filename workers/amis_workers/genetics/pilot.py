"""Choose the number of histories by a short pilot.

More histories make each call dearer; fewer make the weights noisier, by a factor exp(spread²) in the ESS. With a
variance that falls as 1/histories, the cost of one effective sample is least at a spread of 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from amis_workers.genetics.model import CoalescentLikelihood

FromUnit = Callable[[NDArray[np.float64]], NDArray[np.float64]]

_TARGET_SPREAD = 1.0
_CLOSE_ENOUGH = 1.15  # about twice the relative error of a measured spread
_POWER = 2.5  # 2 in the limit of many histories; skewed weights make the spread fall more slowly at first
_MOST_HISTORIES = 10_000
_SEARCH_HISTORIES = 4
_SEARCH_ROUNDS = 5
_DRAWS_PER_PARAMETER = 16
_PROBES, _REPEATS = 8, 10
_MOST_TRIALS = 6


def choose_histories(likelihood: CoalescentLikelihood, from_unit: FromUnit, seed: int | None) -> dict[str, Any]:
    """Find the histories that give a log-likelihood spread near 1 where the posterior lies.

    `from_unit` maps (n, d) points of the unit cube to the prior. The answer is JSON, and depends on the seed alone.
    """
    rng = np.random.default_rng(seed)
    probes, n_calls = _locate_posterior(likelihood.with_histories(_SEARCH_HISTORIES), from_unit, rng)
    spreads: dict[int, float] = {}
    histories = _SEARCH_HISTORIES
    while histories not in spreads and len(spreads) < _MOST_TRIALS:
        spread = spreads[histories] = _spread(likelihood.with_histories(histories), probes, rng)
        if 1 / _CLOSE_ENOUGH < spread / _TARGET_SPREAD < _CLOSE_ENOUGH:
            break
        histories = min(max(math.ceil(histories * (spread / _TARGET_SPREAD) ** _POWER), 1), _MOST_HISTORIES)
    chosen = min(spreads, key=lambda tried: (abs(spreads[tried] - _TARGET_SPREAD), tried))
    return {
        "histories": chosen,
        "spread": spreads[chosen],
        "centre": dict(zip(likelihood.demography.names, np.median(probes, axis=0).tolist(), strict=True)),
        "trials": [{"histories": tried, "spread": spread} for tried, spread in spreads.items()],
        "n_calls": n_calls + len(spreads) * _PROBES * _REPEATS,
    }


def _locate_posterior(
    likelihood: CoalescentLikelihood, from_unit: FromUnit, rng: np.random.Generator
) -> tuple[NDArray[np.float64], int]:
    """A few points of high posterior density, by the cross-entropy method, and the number of calls that it took."""
    ndim = len(likelihood.demography.names)
    size = _DRAWS_PER_PARAMETER * max(ndim, 2)
    mean, sd = np.zeros(ndim), np.ones(ndim)  # in coordinates where the prior is standard normal
    for _ in range(_SEARCH_ROUNDS):
        latent = np.clip(rng.normal(mean, sd, (size, ndim)), -6, 6)
        points = from_unit(ndtr(latent))
        log_posterior = np.array([likelihood(x, rng) for x in points]) - (latent**2).sum(axis=1) / 2
        best = np.argsort(-log_posterior)[: size // 4]
        mean, sd = latent[best].mean(axis=0), 1.5 * latent[best].std(axis=0)  # widened, so as not to stall on a slope
    return points[best[:_PROBES]], _SEARCH_ROUNDS * size


def _spread(likelihood: CoalescentLikelihood, probes: NDArray[np.float64], rng: np.random.Generator) -> float:
    """The standard deviation of repeated estimates, pooled over the probes."""
    values = np.array([[likelihood(x, rng) for _ in range(_REPEATS)] for x in probes])
    values = values[np.isfinite(values).all(axis=1)]
    return float(np.sqrt(values.var(axis=1, ddof=1).mean())) if len(values) else 0.0
