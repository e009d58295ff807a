"""The axes and the coupling that a fit chooses."""

import numpy as np
import pytest
from scipy import stats

from amis_dist.maths import make_prior
from amis_dist.maths.learning.chart import LATENT, QUANTILE, VALUE, Atlas
from amis_dist.maths.learning.fitting.coordinates import straightening
from amis_dist.maths.proposals.warp import Warp
from benchmarks.in_memory import run_in_memory
from benchmarks.problems.case import between, normal

RNG = np.random.default_rng


def straightened(prior, x):
    """The best warp for exact draws, the kinds of its axes, and the entropy of a Gaussian in it."""
    prior, rng = make_prior(prior), RNG(0)
    atlas, warp, z = Atlas.of(prior), Warp.identity(prior.ndim), prior.to_latent(x)
    for _ in range(3):
        warp = straightening(z, np.full(len(z), 1 / len(z)), warp, atlas, True, rng)[-1]
    u, log_gain = warp.couple(z)
    return warp, atlas.choice(warp.axes).tolist(), 0.5 * np.linalg.slogdet(np.cov(u.T))[1] - log_gain.mean()


def test_a_measured_sum_is_straight_in_the_values_and_a_product_in_the_logarithms():
    a, miss = RNG(0).uniform(1, 9, 500), RNG(1).normal(0, 1e-3, 500)
    prior = dict.fromkeys("ab", stats.loguniform(0.1, 100))
    assert straightened(prior, np.column_stack([a, 10 - a + miss]))[1] == [VALUE, VALUE]
    assert straightened(prior, np.column_stack([a, 30 / a + miss]))[1] == [QUANTILE, QUANTILE]


def test_a_gaussian_keeps_the_latent_coordinates_and_gets_no_coupling():
    x = RNG(0).standard_normal((600, 6)) @ RNG(1).random((6, 6)) / 3
    warp, kinds, _ = straightened(dict.fromkeys("abcdef", stats.norm()), x)
    assert warp.coupling is None and kinds == [LATENT] * 6


SHAPES = {  # of four standard normals; and the log of the volume that is left
    "a parabola and a funnel": (lambda a, b, c, d: [a**2 + 0.05 * b, np.exp(0.6 * a) * c, d, a], np.log(0.05)),
    "centred effects": (lambda a, b, c, d: [b + 0.1 * np.exp(a) * c, b + 0.1 * np.exp(a) * d, b, a], np.log(0.01)),
    "non-centred effects": (lambda a, b, c, d: [(1 - b + c / 20) * np.exp(-a / 2), b, d, a], np.log(0.05)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_coupling_leaves_the_entropy_that_the_sample_truly_has(name):
    shape, log_volume = SHAPES[name]
    x = np.column_stack(shape(*RNG(0).standard_normal((4, 1000))))
    assert straightened(dict.fromkeys("abcd", stats.norm(0, 20)), x)[2] + 4 * np.log(20) == pytest.approx(
        log_volume, abs=0.2
    )


def test_one_measured_sum_of_uniform_parameters_is_cheap():
    prior = {"energy": between(0, 99), "density": between(0, 15), "e": between(-15, 0), "b": between(-15, 0)}
    run = run_in_memory(lambda x: normal(x @ [1, 0.5, 1, 0.8], 46, 0.1), prior, target_ess=1000, seed=1)
    assert run.estimates.reliable and run.n_evaluations < 8000
    assert run.estimates.log_evidence == pytest.approx(-np.log(99), abs=4 * run.estimates.log_evidence_error)
