"""What the learner's parts are given, made from exact draws in place of a run."""

from dataclasses import replace

import numpy as np

from amis_dist.maths import Draws, make_prior
from amis_dist.maths.learning.chart import Atlas
from amis_dist.maths.learning.context import Context
from amis_dist.maths.plan import Audit, Step
from amis_dist.maths.pool import Pool
from amis_dist.maths.proposals.kernel import MixtureSum
from amis_dist.maths.proposals.mixture import Mixture
from amis_dist.maths.proposals.warp import Warp


def context_of(prior, seed=0):
    prior = make_prior(prior)
    return Context(prior, Atlas.of(prior), None, None, 1.0, Pool(prior.ndim), np.random.default_rng(seed), None, 1)


def ball(mean, sd, prior_share=0.0):
    """In latent coordinates."""
    mean = np.array(mean, dtype=float)
    gaussian = Mixture.gaussian(mean, np.diag(np.broadcast_to(sd, mean.shape) ** 2), Warp.identity(len(mean)))
    return replace(gaussian, prior_share=prior_share)


def absorb(context, log_likelihood, mixture, size=None, latent=None, is_measuring=True):
    """Adds an iteration of `size` draws, or of the given points, and returns its plan."""
    pool, ndim = context.pool, context.prior.ndim
    latent = mixture.sample(size, context.rng) if latent is None else np.array(latent)
    step = Step(mixture, is_measuring=is_measuring, audit=Audit(), labels=[0] * len(mixture))
    plan = step.to_plan(len(pool.plans), len(latent), "mixture", np.zeros(ndim), np.ones(ndim))
    x = context.prior.from_latent(latent)
    draws = Draws(latent, x, context.prior.log_density(x), MixtureSum([mixture], [1.0])(latent))
    pool.add(plan, draws, log_likelihood(x))
    return plan
