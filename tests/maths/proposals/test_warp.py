"""Shears and couplings: they are invertible, and the density that is reported is the one that is drawn from."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

from amis_dist.maths import Plan
from amis_dist.maths.learning.fitting.angles import best_cut
from amis_dist.maths.plan import Step
from amis_dist.maths.proposals.coupling import Coupling
from amis_dist.maths.proposals.kernel import MixtureSum
from amis_dist.maths.proposals.mixture import Mixture
from amis_dist.maths.proposals.warp import Warp


def random_warp(seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(3)
    before = np.argsort(order)[:, None] > np.argsort(order)
    pairs = np.array([[order[0], order[0]], [order[0], order[1]]])
    allowed = np.column_stack([np.ones(3), before, before[:, pairs].all(axis=1)])
    location, log_scale = allowed * rng.normal(0, 0.15, (3, 6)), before * rng.normal(0, 0.15, (3, 3))
    shift = allowed[:, :4] * rng.normal(0, 0.15, (3, 4)) if seed % 2 else None
    coupling = Coupling(order, np.zeros(3), np.ones(3), pairs, location, log_scale, shift)
    shear = np.array([[1, 0, 0], [rng.integers(-2, 3), 1, 0], [0, 0, 1]])
    return Warp(rng.random(3) * [1, 1, 0], np.zeros(3), np.ones(3), rng.uniform(0.7, 1.4, (2, 3)), shear, coupling)


@given(st.integers(0, 10_000))
def test_a_warp_is_undone_by_its_inverse(seed):
    warp, latent = random_warp(seed), np.random.default_rng(seed).standard_normal((50, 3))
    np.testing.assert_allclose(warp.backward(warp.forward(latent)[0]), latent, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_weights_to_the_prior_have_mean_one_after_a_store(seed):
    mixture = replace(Mixture.gaussian(np.full(3, 0.3), 0.5 * np.eye(3), random_warp(seed)), prior_share=0.2)
    attrs, arrays = Step(mixture).to_plan(0, 1, "mixture", np.zeros(3), np.ones(3)).pack()
    stored = Plan.unpack(json.loads(json.dumps(attrs)), arrays).proposal
    weights = np.exp(-MixtureSum([stored], [1.0])(mixture.sample(40_000, np.random.default_rng(0))))
    assert weights.mean() == pytest.approx(1, abs=4 * stats.sem(weights))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ridge_round_the_torus_is_sheared_straight(sign):
    rng = np.random.default_rng(0)
    first = rng.random(500)
    latent = ndtri(np.column_stack([first, (sign * first + rng.normal(0, 0.01, 500)) % 1, rng.random(500)]))
    cut = best_cut(latent, np.full(500, 1 / 500), np.array([True, True, False]), Warp.identity(3))
    assert abs(np.linalg.det(cut.shear)) == pytest.approx(1)
    assert ndtr(cut.turn(latent)).std(axis=0).min() == pytest.approx(0.01, rel=0.15)


def test_points_that_rounding_has_flattened_still_give_a_sound_gaussian():
    points = np.column_stack([np.full(4, 8.2), [0, 0.1, -0.1, 0]])
    assert Mixture.around(points, Warp.identity(2)).is_sound
