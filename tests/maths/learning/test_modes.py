"""Posteriors with several modes, against exact evidences and masses."""

import numpy as np
import pytest

from amis_dist.maths.learning.modes import worth_keeping
from amis_dist.maths.learning.search import effort
from amis_dist.maths.learning.state import Mode
from benchmarks.corpus.outcome import solve
from benchmarks.in_memory import run_in_memory
from benchmarks.problems.catalogue import load
from tests.sweeps import first_is_quick

MOST_CALLS = {"aliases": 11_000, "eggbox": 10_000, "three_lines": 22_000, "rosenbrock": 40_000, "two_decays": 6000}


def run_of(name, **settings):
    return run_in_memory(load(name).log_likelihood, load(name).prior, seed=1, **settings)


@pytest.fixture(scope="module")
def eggbox():
    return run_of("eggbox", target_ess=1000).estimates


def test_each_mode_of_the_eggbox_is_a_peak_with_its_mass(eggbox):
    assert eggbox.reliable
    assert eggbox.log_evidence == pytest.approx(load("eggbox").log_evidence, abs=4 * eggbox.log_evidence_error)
    places = np.array([mode["mean"] for mode in eggbox.modes]) / (2 * np.pi)
    np.testing.assert_allclose(places, places.round(), atol=0.05)
    exact = 0.08 / 2.0 ** np.isin(places.round(), (0, 5)).sum(axis=1)  # each edge of the prior halves a peak
    masses = np.array([mode["mass"] for mode in eggbox.modes])
    assert np.abs((masses - exact) / np.sqrt(exact / eggbox.ess)).max() < 4
    assert (exact == 0.08).sum() == 8


def test_every_peak_of_the_eggbox_is_listed(eggbox):
    assert len(eggbox.modes) == 18


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["aliases", "three_lines", "rosenbrock", "two_decays"])
def test_an_ordinary_multimodal_posterior(name):
    outcome = solve(load(name), 1, 1000)
    assert outcome.converged and not outcome.is_wrong
    assert outcome.n_modes == {"three_lines": 6, "two_decays": 2}.get(name, outcome.n_modes)


@pytest.mark.parametrize("seed", first_is_quick(5, 6, 7, 8))
def test_a_mode_that_the_surrogate_passed_over_is_regained(seed):
    """With these seeds, the surrogate reaches one of the two peaks in under 300 calls."""
    outcome = solve(load("outliers"), seed, 1000)
    assert outcome.converged and not outcome.is_wrong and outcome.n_modes == 2


def test_the_negligible_pieces_of_a_mode_are_dropped_but_never_all():
    overlaps = np.array([[0.6, 0], [0.1, 0], [0.1, 0.01], [0, 0.1], [0, 0.09]])
    masses = np.array([0.99, 0.01, 1e-6, 1e-9, 1e-7])
    assert worth_keeping(overlaps, masses).tolist() == [True, True, False, False, True]


@pytest.mark.sweep
def test_one_quiet_round_does_not_end_a_ridge_that_has_kept_growing():
    """With this seed, a round looks sound while two fifths of the ridge are still unknown."""
    outcome = solve(load("rosenbrock"), 105, 1000)
    assert abs(outcome.off_by) < 4 * outcome.error and outcome.mean_miss < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("name", MOST_CALLS)
def test_the_median_run_is_within_its_calls(name):
    assert np.median([solve(load(name), seed, 1000).calls for seed in range(101, 121)]) <= MOST_CALLS[name]


@pytest.mark.sweep
def test_a_mode_that_one_draw_led_to_keeps_the_search_open_and_widens_the_error():
    whole = run_of("narrow_beside_broad_2", target_ess=2000)
    assert whole.estimates.reliable and [round(mode["mass"], 1) for mode in whole.estimates.modes] == [0.5, 0.5]
    searching = next(plan for plan in whole.plans if plan.state["phase"] == "searching")
    cut = run_of(
        "narrow_beside_broad_2", max_evaluations=sum(plan.size for plan in whole.plans[: searching.iteration + 1])
    )
    assert not cut.estimates.reliable
    assert "still turning up modes" in cut.estimates.warnings[0] and "unfinished" in cut.estimates.search
    assert cut.estimates.log_evidence_error > searching.search.unseen_mass > 0.02


def test_the_unseen_mass_is_about_what_a_blind_search_misses():
    """Sixty equal modes, each with a Poisson number of hits."""
    rng, rate = np.random.default_rng(0), 3.0
    hits = rng.poisson(rate, (200, 60))
    guesses = [effort.unseen_mass([Mode(1 / 60, h, 1.0) for h in row if h], 1.0) for row in hits]
    assert np.exp(-rate) < np.mean(guesses) < 3 * np.exp(-rate)
