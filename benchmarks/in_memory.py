"""Whole runs of the sampler's mathematics with no store and no workers, for studies over many seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from amis_dist.maths import Adaptation, Draws, Estimates, Estimator, Method, Plan, Progress, Recycler, make_prior


@dataclass(frozen=True)
class Run:
    plans: list[Plan]
    draws: list[Draws]
    log_likelihoods: list[np.ndarray]
    progress: list[Progress]
    samples: np.ndarray
    log_weights: np.ndarray
    estimates: Estimates

    @property
    def n_evaluations(self) -> int:
        return len(self.samples)


def box_prior(low: np.ndarray, high: np.ndarray) -> dict[str, Any]:
    return {f"x{j}": stats.uniform(a, b - a) for j, (a, b) in enumerate(zip(low, high, strict=True))}


def run_in_memory(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    prior: Any,
    *,
    target_ess: float = np.inf,
    max_evaluations: int = 200_000,
    seed: int = 0,
    periodic: Sequence[str] = (),
    **settings: Any,
) -> Run:
    """Like `amis_dist.run` with a vectorized likelihood; `settings` are those of `Method`."""
    method = Method(**settings)
    adaptation = Adaptation(make_prior(prior, periodic), method, seed)
    plans: list[Plan] = []
    draws: list[Draws] = []
    values: list[np.ndarray] = []
    progress: list[Progress] = []
    while (left := max_evaluations - sum(map(len, draws))) > 0:
        while len(plans) < len(draws) + method.lag and (plan := adaptation.plan(len(plans), (plans or [None])[-1])):
            plans.append(plan)
        if len(plans) == len(draws):
            break
        plan = plans[len(draws)]
        drawn = adaptation.draw(plan)[:left]
        allowed = drawn.log_prior != -np.inf
        values.append(np.full(len(drawn), -np.inf))
        values[-1][allowed] = log_likelihood(drawn.samples[allowed])
        draws.append(drawn)
        progress.append(adaptation.absorb(plan, drawn, values[-1]))
        if progress[-1].ess >= target_ess and progress[-1].reliable:
            break
    plans, sizes = plans[: len(draws)], [len(drawn) for drawn in draws]
    recycler, estimator = Recycler(plans, sizes, method.scheme), Estimator(plans, sizes, method.scheme)
    log_weights = [estimator.add(t, drawn, values[t], recycler(t, drawn)) for t, drawn in enumerate(draws)]
    samples = np.concatenate([drawn.samples for drawn in draws])
    return Run(plans, draws, values, progress, samples, np.concatenate(log_weights), estimator.finish())
