"""How the default proposal learns."""

from dataclasses import replace

import numpy as np

from amis_dist.maths.arrays import Array, log_ratio, normalise, weighted_moments
from amis_dist.maths.method import Method
from amis_dist.maths.mixture import Mixture
from amis_dist.maths.plan import Draws, Plan, Step
from amis_dist.maths.pool import Pool
from amis_dist.maths.priors import Prior
from amis_dist.maths.summaries import effective_sample_size, flattening_power


class MixtureLearner:
    def __init__(self, prior: Prior, method: Method, rng: np.random.Generator) -> None:
        self._prior, self._method, self._rng = prior, method, rng

    def first(self) -> Step:
        return Step(Mixture.prior(self._prior.ndim), True, 0.0, True)

    def next(self, previous: Plan, pool: Pool, draws: Draws, log_likelihood: Array) -> Step:
        d = self._prior.ndim
        z, log_weights = draws.latent, log_ratio(log_likelihood, draws.log_proposal)
        if previous.warm_up or self._method.scheme == "original":
            z, log_weights = pool.draws.latent, pool.log_weights("modified")
        if effective_sample_size(1e-300 * log_weights) <= 2 * d + 2:
            return Step(previous.proposal, previous.warm_up, previous.beta, previous.searching)
        beta = flattening_power(log_weights, 10 * d + 10)
        mean, cov = weighted_moments(z, normalise(beta * log_weights))
        core = replace(Mixture.gaussian(mean, np.linalg.cholesky(1.1 * cov)), tails=np.array([0.2]))
        warm_up = previous.warm_up and beta < 1
        return Step(Mixture.join([(0.98, core), (0.02, Mixture.prior(d))]), warm_up, beta if warm_up else 1, warm_up)
