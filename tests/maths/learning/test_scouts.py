"""Leads to modes that have no weight, and the climbs from them."""

import numpy as np
import pytest
from scipy import stats

from amis_dist.maths.learning.modes import Core
from amis_dist.maths.learning.search import scouts
from amis_dist.maths.proposals.mixture import Mixture
from benchmarks.problems.case import normal
from tests.maths.learning.support import absorb, ball, context_of

PRIOR = {name: stats.norm() for name in "abc"}
KNOWN, HIDDEN, WIDTH = np.array([0.8, 0.1, 0.0]), np.array([-0.7, 0.4, 0.3]), 0.03


def scouted(log_likelihood, seed):
    """The centres of the modes that scouts report, and the calls that they take, when only one mode is known."""
    context, core = context_of(PRIOR, seed), Core(ball(KNOWN, WIDTH), np.zeros(1, dtype=int))
    absorb(context, log_likelihood, Mixture.prior(3), 100)
    plan, scouting, found = absorb(context, log_likelihood, ball(KNOWN, WIDTH, 0.3), 200), scouts.Scouting(), []
    for _ in range(14):
        scouting, modes = scouts.advance(scouting, core, plan, 1.0, 0.0, context)
        found += [mode.means[0] for mode in modes]
        parts = scouts.components(scouting, core.mixture, 100, context)
        points = [
            *(point for _, part in parts for point in part.sample(12, context.rng)),
            *(t.probe for t in scouting.trials),
        ]
        if found or not points:
            break
        plan = absorb(context, log_likelihood, Mixture.join(parts or [(1, ball(KNOWN, 1e-9))]), latent=points)
    return found, len(context.pool.draws) - 300


def test_a_mode_that_no_draw_came_near_is_climbed():
    def two(x):
        return np.logaddexp(*(normal(x, centre, WIDTH).sum(axis=1) for centre in (KNOWN, HIDDEN)))

    found = [scouted(two, seed)[0] for seed in range(8)]
    assert sum(bool(modes) and np.abs(modes[0] - HIDDEN).max() < 5 * WIDTH for modes in found) >= 6


@pytest.mark.parametrize("seed", range(3))
def test_one_hill_costs_a_few_probes(seed):
    found, n_calls = scouted(lambda x: normal(x, KNOWN, WIDTH).sum(axis=1), seed)
    assert found == [] and n_calls < 20
