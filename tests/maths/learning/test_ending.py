"""Which draws make the evidence, and what a run must pass before it stops."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from amis_dist.maths import Adaptation, Method, make_prior
from amis_dist.maths.learning import audit
from amis_dist.maths.learning.state import State
from amis_dist.maths.proposals.mixture import Mixture
from amis_dist.maths.weights.verdict import objections
from benchmarks.in_memory import run_in_memory
from benchmarks.problems.case import between, normal
from tests.maths.learning.support import absorb, ball, context_of

PRIOR = dict.fromkeys("abc", between(-5, 5))


def narrow(x):
    return normal(x, 1, np.array([0.1, 0.2, 0.3])).sum(axis=1)


@pytest.fixture(scope="module")
def run():
    return run_in_memory(narrow, PRIOR, target_ess=600, seed=1, lag=1)


def replayed(run, values):
    adaptation = Adaptation(make_prior(PRIOR), Method(lag=1), 1)
    for iteration in zip(run.plans, run.draws, values, strict=True):
        adaptation.absorb(*iteration)
    return adaptation


def test_a_lead_among_the_very_last_particles_keeps_the_run_open(run):
    assert run.estimates.reliable and replayed(run, run.log_likelihoods).audit().is_passed
    last = run.log_likelihoods[-1].copy()
    last[np.argmin(last)] = last.max() - 30
    assert not replayed(run, [*run.log_likelihoods[:-1], last]).audit().is_passed


def test_wherever_a_run_is_cut_a_converged_evidence_is_as_precise_as_its_ess(run):
    ends = np.cumsum([plan.size for plan in run.plans])[2:-2]
    cut = [run_in_memory(narrow, PRIOR, max_evaluations=int(end) + 1, seed=1, lag=1).estimates for end in ends]
    assert all(each.log_evidence_error <= 2 / each.ess**0.5 for each in cut if each.reliable)


@pytest.mark.parametrize(("error", "is_taken"), [(0.06, True), (0.07, False)])
def test_an_evidence_that_is_looser_than_its_ess_is_objected_to(run, error, is_taken):
    found = objections(run.plans[-1], None, ess=1000, pareto_k=0, largest_share=0.001, evidence=(-3, error))
    assert any("too few draws" in warning for warning in found) != is_taken


def two_modes(x):
    return np.logaddexp(*(np.log(m) + normal(x, c, 0.05).sum(axis=1) for m, c in ((0.9, 0), (0.1, 1)))) - normal(x).sum(
        1
    )


def test_the_evidence_starts_afresh_once_its_first_proposal_is_proven_to_have_missed_mass():
    context, one = context_of(dict.fromkeys("ab", stats.norm())), ball([0, 0], 0.055, 0.001)
    both = Mixture.join([(0.9, one), (0.1, ball([1, 1], 0.055))])
    assert audit.is_covered(one, absorb(context, two_modes, one, 500), context.pool, 1.0)
    assert not audit.is_covered(both, absorb(context, two_modes, both, 500), context.pool, 1.0)
    absorb(context, two_modes, both, 100, is_measuring=False)
    assert audit.is_covered(both, absorb(context, two_modes, both, 500), context.pool, 1.0)
    assert context.pool.evidence()[0] == pytest.approx(0, abs=4 * context.pool.evidence()[1])


def test_one_heavy_weight_stays_in_the_evidence():
    def with_a_spike(x):
        values = normal(x, 0, 0.05).sum(axis=1) - normal(x).sum(axis=1)
        return values + np.log(40) * (np.arange(len(x)) == 0)

    context, proposal = context_of(dict.fromkeys("ab", stats.norm())), ball([0, 0], 0.05)
    assert audit.is_covered(proposal, absorb(context, with_a_spike, proposal, 2000), context.pool, 1.0)
    assert context.pool.evidence()[0] == pytest.approx(np.log(2039 / 2000))


@pytest.mark.parametrize("t", [2, -1])
def test_a_state_of_another_version_is_set_aside_and_the_run_goes_on(run, t):
    plans = run.plans[:t]
    previous = replace(plans[-1], state={"version": 0, "scouting": "of another shape"})
    assert State.of(previous) == State(beta=previous.beta)
    adaptation = replayed(replace(run, plans=plans, draws=run.draws[:t]), run.log_likelihoods[:t])
    assert adaptation.plan(len(plans), previous).beta >= previous.beta / 2
