"""Modes that one known mode predicts."""

from itertools import permutations

import numpy as np
import pytest
from scipy import special, stats

from amis_dist.maths import JointPrior
from amis_dist.maths.learning.modes import Core
from amis_dist.maths.learning.search import twins
from amis_dist.maths.proposals.mixture import Mixture
from benchmarks.in_memory import run_in_memory
from benchmarks.problems.case import between, normal
from tests.maths.learning.support import absorb, ball, context_of

WIDTH = 0.01
BOX = {f"x{j}": between(-10, 12) for j in range(6)}
SCALES = {"k": stats.loguniform(0.1, 100), "a": between(0, 10), "l": stats.loguniform(0.03, 30), "b": between(0, 9)}
TWINS = {  # the prior, a mode, and its twin
    "blocks": (BOX, [1, 2, 3, 4, 5, 6], [4, 5, 6, 1, 2, 3]),
    "interleaved": (BOX, [1, 2, 3, 4, 5, 6], [2, 1, 4, 3, 6, 5]),
    "a sign": (BOX, [1, 2, 3, 4, 5, 6], [1, 2, -3, 4, 5, 6]),
    "unlike priors": (SCALES, [1, 2, 5, 7], [5, 7, 1, 2]),
    "a joint prior": (JointPrior(list("abc"), lambda u: 10 * u), [2, 7, 4], [7, 2, 4]),
}


def peaks(*centres):
    return lambda x: special.logsumexp(normal(x[:, None], np.array(centres), WIDTH).sum(axis=2), axis=1)


def search(prior, log_likelihood, mode):
    """The number of trials around a known mode, and the centres of the twins that they lead to."""
    context = context_of(prior)
    cloud = context.prior.to_latent(mode + WIDTH * context.rng.standard_normal((40, len(mode))))
    core = Core(ball(cloud.mean(axis=0), 1.2 * cloud.std(axis=0), 0.01), np.zeros(1, dtype=int))
    absorb(context, log_likelihood, core.mixture, 300)
    trying = twins.with_trials(twins.Twinning(), core, 1, 100, context)
    absorb(context, log_likelihood, ball(cloud[0], 1e-9, 0.01), latent=[trial.probe for trial in trying.trials])
    found, _ = twins.advance(trying, core, 2, 0.0, context)
    images = [image.means for _, image in twins.components(found, core, context)]
    return len(trying.trials), [context.prior.from_latent(image)[0] for image in images]


@pytest.mark.parametrize("name", TWINS)
def test_a_twin_is_found_from_one_mode(name):
    prior, mode, twin = TWINS[name]
    n_trials, found = search(prior, peaks(mode, twin), np.array(mode))
    np.testing.assert_allclose(found, [twin], atol=WIDTH)
    assert n_trials <= 4 * len(mode)


@pytest.mark.parametrize("name", TWINS)
def test_a_lone_mode_has_none(name):
    prior, mode, _ = TWINS[name]
    assert search(prior, peaks(mode), np.array(mode))[1] == []


@pytest.mark.parametrize("missing", range(6))
def test_any_one_of_six_orders_is_tried_once_the_others_are_known(missing):
    orders, context = np.array(list(permutations([1.0, 4, 7]))), context_of(dict.fromkeys("abc", between(0, 10)))
    latent = context.prior.to_latent(orders)
    known = Mixture.join([(1, ball(centre, WIDTH / 3, 0.01)) for centre in np.delete(latent, missing, axis=0)])
    absorb(context, peaks(*orders), known, 1000)
    trials = twins.with_trials(twins.Twinning(), Core(known, np.arange(5)), 1, 100, context).trials
    assert min(np.abs(trial.probe - latent[missing]).max() for trial in trials) < WIDTH


def test_a_run_finds_all_six_orders_though_it_starts_in_one():
    orders = [np.roll(order, k) for order in ([1, 4, 7], [7, 4, 1]) for k in range(3)]
    start, prior = {"mean": orders[0], "cov": [WIDTH**2] * 3}, dict.fromkeys("abc", between(0, 10))
    found = run_in_memory(peaks(*orders), prior, target_ess=300, start=start, seed=1).estimates
    assert found.reliable and len(found.modes) == 6
    assert found.log_evidence == pytest.approx(np.log(6e-3), abs=4 * found.log_evidence_error)
