"""Answers that the numbers would make up."""

import numpy as np
import pytest
from scipy import special, stats

from amis_dist.maths import Draws, JointPrior
from amis_dist.maths.weights.degeneracy import artefacts
from benchmarks.in_memory import run_in_memory

BOX = {"a": stats.uniform(-5, 10), "b": stats.uniform(-5, 10)}


@pytest.mark.parametrize("penalty", [-1e10, *(pytest.param(v, marks=pytest.mark.sweep) for v in (-99999.0, -345.6))])
def test_the_search_goes_on_past_a_flat_penalty(penalty):
    def log_likelihood(x):
        return np.where((np.abs(x - 1) < 0.2).all(axis=1), 0, penalty)

    found = run_in_memory(log_likelihood, BOX, target_ess=300, seed=1).estimates
    assert found.reliable
    assert found.log_evidence == pytest.approx(np.log(0.0016), abs=4 * found.log_evidence_error)


@pytest.mark.parametrize(("value", "is_taken"), [(0.0, True), (-3.7, True), (-1e6, False), (-123.4, False)])
def test_a_likelihood_that_is_flat_everywhere_is_believed_unless_it_looks_like_a_penalty(value, is_taken):
    found = run_in_memory(lambda x: np.full(len(x), value), BOX, max_evaluations=700).estimates
    assert found.reliable == is_taken
    assert any("penalty" in warning for warning in found.warnings) != is_taken


def test_a_penalty_above_the_values_that_were_seen_is_not_believed():
    found = run_in_memory(lambda x: np.where(x[:, 0] > 0, -1e4, -2e4 + x[:, 1]), BOX, max_evaluations=1000).estimates
    assert not found.reliable and "exactly -10000" in found.warnings[-1]


@pytest.mark.parametrize(
    ("prior", "centre", "width"),
    [(stats.uniform(-1e20, 2e20), 1.0, 0.5), (stats.uniform(0, np.pi), 0.2, 1e-18), (stats.norm(1e9, 1), 1e9, 1e-8)],
    ids=["a huge range", "a sharp likelihood", "a large offset"],
)
def test_a_posterior_finer_than_the_priors_grid_is_not_converged(prior, centre, width):
    run = run_in_memory(lambda x: -0.5 * ((x[:, 0] - centre) / width) ** 2, {"a": prior}, max_evaluations=2000, seed=1)
    assert not run.estimates.reliable
    assert "floating-point grid" in run.estimates.warnings[-1]


def with_a_term(bad):
    """Only the second parameter is measured, wherever the first is."""
    return lambda x: bad - 2 * x[:, 1] ** 2


@pytest.mark.parametrize("bad", [-1e10, -99999.0, -5e4, np.log(1e-30), np.log(np.finfo(float).tiny)])
def test_a_penalty_or_a_floor_with_another_term_added_is_not_believed(bad):
    found = run_in_memory(with_a_term(bad), BOX, max_evaluations=900, seed=1).estimates
    assert not found.reliable and "no bearing on 1 of the parameters" in found.warnings[-1]


@pytest.mark.parametrize("level", [0.0, -345.6, -271_828.0])
def test_a_parameter_that_the_likelihood_ignores_is_no_sign_of_one(level):
    assert run_in_memory(with_a_term(level), BOX, target_ess=400, seed=1).estimates.reliable


@pytest.mark.parametrize(("n_above", "is_taken"), [(1, False), (20, False), (200, True)])
def test_a_floor_that_few_calls_have_risen_above_is_not_believed(n_above, is_taken):
    points, values = np.random.default_rng(0).standard_normal((2000, 2)), np.full(2000, -61.3)
    values[:n_above] += 0.5
    found = artefacts(Draws(points, points, 0 * values, 0 * values), values, values)
    assert any("exactly -61.3" in warning for warning in found) != is_taken


@pytest.mark.parametrize(
    ("transform", "centre"),
    [
        (special.ndtri, 9),
        (lambda u: np.cumsum(special.ndtri(u)[::-1])[::-1], 9),
        (lambda u: -special.ndtri(1 - 0.9 * u - 1e-16), -9),
    ],
    ids=["a normal", "dependent normals", "a transform that loses the lower tail"],
)
def test_a_posterior_beyond_the_digits_of_the_unit_cube_is_not_converged(transform, centre):
    def log_likelihood(x):
        return -50 * ((x[:, 0] - centre) ** 2 + x[:, 1] ** 2)

    found = run_in_memory(log_likelihood, JointPrior(["a", "b"], transform), max_evaluations=3000, seed=1).estimates
    assert not found.reliable and "run out of digits" in found.warnings[-1]
