import numpy as np
import pytest
from scipy import stats

import amis_dist
from tests.toy import POSTERIOR_MEAN, PRIOR, WIDTH, gaussian, run


@pytest.fixture(scope="module")
def result():
    return run(gaussian, vectorized=True, target_ess=5000)


def test_quantiles(result):
    levels = np.array([0.05, 0.5, 0.9])
    exact = stats.norm(-2, WIDTH)
    error = np.sqrt(levels * (1 - levels) / result.ess) / exact.pdf(exact.ppf(levels))
    assert np.all(np.abs(result.quantiles(levels)[:, 1] - exact.ppf(levels)) < 4 * error)
    assert result.quantiles(0.5).shape == (2,)
    with pytest.raises(amis_dist.InputError, match="between 0 and 1"):
        result.quantiles(95)


def test_expectation(result):
    value, error = result.expectation(lambda x: x[1] ** 2)
    assert abs(value - (4 + WIDTH**2)) < 4 * error
    assert error == pytest.approx(np.sqrt((16 * WIDTH**2 + 2 * WIDTH**4) / result.ess), rel=0.3)
    np.testing.assert_allclose(result.expectation(lambda x: x), [result.mean, result.mean_error])


def test_resampling(result):
    draws = result.resample(2000, seed=3)
    assert draws.shape == (2000, 2)
    assert np.all(np.abs(draws.mean(0) - POSTERIOR_MEAN) < 4 * WIDTH * np.sqrt(1 / 2000 + 1 / result.ess))
    np.testing.assert_array_equal(result.resample(), result.resample())


def test_reweighting_matches_the_other_priors_closed_form(result):
    other = result.reweight({"b": PRIOR["b"], "a": stats.norm(0, 1)})
    exact = stats.norm(0, np.hypot(1, WIDTH)).logpdf(1) - np.log(20)
    assert abs(other.log_evidence - exact) < 3 * other.log_evidence_error < 0.1
    assert abs(other.mean[0] - 1 / (1 + WIDTH**2)) < 4 * other.mean_error[0]
    assert other.converged and other.n_evaluations == result.n_evaluations and other.ess < result.ess
    np.testing.assert_allclose(other.reweight(PRIOR).weights, result.weights, atol=1e-12)


def test_reweighting_says_when_it_cannot_be_trusted(result):
    wider = result.reweight({**PRIOR, "b": stats.uniform(-50, 100)})
    assert not wider.converged and "reaches beyond" in wider.warnings[0]
    assert "Few particles" in result.reweight({**PRIOR, "a": stats.norm(3.5, 0.02)}).warnings[0]
    with pytest.raises(amis_dist.InputError, match="no particle"):
        result.reweight({**PRIOR, "b": stats.uniform(20, 1)})
    with pytest.raises(amis_dist.InputError, match="each of a, b"):
        result.reweight({"a": stats.norm()})


def test_a_posterior_at_its_priors_edge_is_warned_of():
    result = run(gaussian, {**PRIOR, "b": stats.uniform(-2, 20)}, vectorized=True, target_ess=500)
    assert any("b piles up" in warning for warning in result.warnings)
