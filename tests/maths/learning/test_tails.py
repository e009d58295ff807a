"""Tails that a proposal does not reach."""

import numpy as np
import pytest
from scipy import stats

from amis_dist.maths.learning import tails
from benchmarks.corpus.outcome import solve
from benchmarks.problems.catalogue import load
from tests.maths.learning.support import absorb, ball, context_of

PRIOR = {"a": stats.norm(), "b": stats.norm()}
BEYOND = 0.05  # the mass that lies in a long upper tail of b


def posterior(x, beyond=BEYOND):
    """Over the prior, so that it is the target."""
    of_b = (1 - beyond) * stats.norm.pdf(x[:, 1], 0, 0.1) + beyond * stats.expon.pdf(x[:, 1], 0.2, 0.2)
    return stats.norm.logpdf(x[:, 0], 0, 0.1) + np.log(of_b + 1e-300) - stats.norm.logpdf(x).sum(axis=1)


def doubts(log_likelihood, seed):
    context = context_of(PRIOR, seed)
    plan = absorb(context, log_likelihood, ball([0, 0], 0.11), 1000)
    return tails.examine([], plan, 0, 1.0, context).doubts


def test_a_tail_that_goes_on_is_named_though_the_ess_is_high():
    assert sum(doubts(posterior, seed) == ["the upper tail of b"] for seed in range(20)) >= 12


def test_covered_tails_are_not():
    assert not any(doubts(lambda x: posterior(x, 0), seed) for seed in range(20))


def test_a_tail_that_was_long_thin_must_be_quiet_for_long():
    context, watch, n_doubted = context_of(PRIOR), tails.Watch([tails.Tail(1, 1, n_thin=5000)], [], []), 0
    absorb(context, lambda x: posterior(x, 0), ball([0, 0], 0.15), 3000)
    for t in range(1, 12):
        watch = tails.examine(
            watch.tails, absorb(context, lambda x: posterior(x, 0), ball([0, 0], 0.15), 500), t, 1.0, context
        )
        n_doubted += bool(watch.doubts)
    assert n_doubted == 4 and watch.tails == []


def test_reaching_follows_the_ridge():
    core = ball([0, 0], 1.0)
    core.factors[0] = np.linalg.cholesky([[1, 0.999], [0.999, 1]])
    points = tails.reaching(core, tails.Tail(1, -1)).bulk(1000, np.random.default_rng(0))
    assert np.mean(points[:, 1] < -3) > 0.2 and np.abs(points[:, 0] - points[:, 1]).max() < 0.25


def test_a_fit_sees_more_of_a_watched_tail_and_no_more_of_the_other():
    latent = stats.norm.ppf((np.arange(10_000)[:, None] + 0.5) / 10_000)
    log_weights = tails.flattened(latent, np.zeros(10_000), [tails.Tail(0, 1)])
    assert not log_weights[:8900].any() and (np.diff(log_weights) >= 0).all() and log_weights[-1] > 3


@pytest.mark.sweep
def test_a_hierarchical_model_has_the_exact_spread_of_its_groups():
    outcomes = [solve(load("long_tail"), seed, 1000, max_evaluations=12_000) for seed in range(3)]
    assert sum(outcome.is_right for outcome in outcomes) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["long_tail", "narrow_neck"])
def test_a_hierarchical_model_is_seldom_converged_and_wrong(name):
    assert sum(solve(load(name), seed, 1000, max_evaluations=30_000).is_wrong for seed in range(101, 111)) <= 2
