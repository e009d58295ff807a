"""Modes that the known ones predict."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amis_dist.maths import make_prior
from amis_dist.maths.learning.chart import Chart
from amis_dist.maths.learning.search.symmetries import predicted
from benchmarks.corpus.outcome import solve
from benchmarks.in_memory import box_prior
from benchmarks.problems.catalogue import load

SIDE, WIDTH = np.sqrt(12), 0.005  # of a uniform prior in the chart; and of a mode, as a share of that

SWAPPED = np.array([(*order, 0.3) for order in permutations((0.15, 0.4, 0.7))])
FLIPPED = np.array([(0.5 + 0.3 * a, 0.5 + 0.1 * b, 0.5 + 0.2 * c) for a, b, c in product((-1, 1), repeat=3)])
PERIODIC = np.array([(0.07 + 0.15 * k, 0.6) for k in range(7)])


def predictions(places, seed):
    """Places are quantiles of the prior."""
    n_modes, ndim = places.shape
    chart = Chart.of(make_prior(box_prior(np.zeros(ndim), np.ones(ndim))))
    clouds = places[:, None] + WIDTH * np.random.default_rng(seed).standard_normal((n_modes, 300, ndim))
    return np.array([cloud.mean(axis=0) / SIDE for cloud in predicted(SIDE * clouds, chart)]).reshape(-1, ndim)


@pytest.mark.parametrize("places", [SWAPPED, FLIPPED, PERIODIC], ids=["swapped", "flipped", "periodic"])
@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_any_one_missing_mode_is_predicted(places, seed):
    missing, *known = np.random.default_rng(seed).permutation(places)
    assert (np.abs(predictions(np.array(known), seed) - missing).max(axis=1) < WIDTH).any()


@pytest.mark.parametrize("places", [SWAPPED, FLIPPED, PERIODIC], ids=["swapped", "flipped", "periodic"])
def test_a_complete_set_predicts_nothing(places):
    assert not len(predictions(places, 0))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), n_modes=st.integers(3, 12))
def test_scattered_modes_predict_nothing(seed, n_modes):
    assert not len(predictions(np.random.default_rng(seed).uniform(0.05, 0.95, (n_modes, 4)), seed))


@pytest.mark.parametrize(
    ("name", "seed", "n_modes"), [("eggbox", 514, 18), pytest.param("three_lines", 505, 6, marks=pytest.mark.sweep)]
)
def test_a_mode_that_no_draw_led_to_is_found_from_the_others(name, seed, n_modes):
    outcome = solve(load(name), seed, 1000)
    assert outcome.converged and outcome.n_modes == n_modes and abs(outcome.off_by) < 4 * outcome.error
