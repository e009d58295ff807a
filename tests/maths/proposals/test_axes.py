"""Parameters' own coordinates in place of the latent ones, and draws that stay within the prior."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from amis_dist.maths import Plan, make_prior
from amis_dist.maths.learning.chart import LATENT, LOG, QUANTILE, VALUE, Atlas
from amis_dist.maths.plan import Step
from amis_dist.maths.proposals.kernel import MixtureSum
from amis_dist.maths.proposals.mixture import Mixture
from amis_dist.maths.proposals.warp import Warp

GAPPED = stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=True)()
PRIOR = make_prior({"a": stats.loguniform(0.01, 10), "b": stats.halfcauchy(), "c": stats.uniform(2, 3), "d": GAPPED})
ATLAS = Atlas.of(PRIOR)


def test_an_axis_is_a_straight_function_of_the_value_or_its_logarithm():
    z = np.random.default_rng(0).standard_normal((200, 4))
    points, x = ATLAS.axes(np.array([VALUE, LOG, LOG, LATENT])).forward(z)[0], PRIOR.from_latent(z)
    for found, exact in zip(points.T, [x[:, 0], np.log(x[:, 1]), np.log(x[:, 2]), z[:, 3]], strict=True):
        np.testing.assert_allclose(stats.zscore(found), stats.zscore(exact), atol=1e-5)


def test_axes_that_are_alike_are_one_and_a_prior_with_a_gap_has_no_value_axis():
    assert ATLAS.same_as[LOG, 0] == ATLAS.same_as[VALUE, 2] == QUANTILE
    assert ATLAS.same_as[VALUE, 3] == LATENT


@given(st.lists(st.integers(0, 3), min_size=4, max_size=4), st.integers(0, 10_000))
def test_any_choice_is_undone_by_its_inverse_and_can_be_read_back(kinds, seed):
    choice, z = ATLAS.same_as[kinds, np.arange(4)], np.random.default_rng(seed).uniform(-5, 5, (50, 4))
    warp = replace(Warp.identity(4), axes=ATLAS.axes(choice))
    np.testing.assert_allclose(warp.backward(warp.forward(z)[0]), z, atol=1e-6)
    assert ATLAS.choice(warp.axes).tolist() == choice.tolist()


def test_a_confined_mixture_draws_within_the_prior_by_the_density_that_it_stores():
    rng, warp = (
        np.random.default_rng(0),
        replace(Warp.identity(4), axes=ATLAS.axes(np.array([VALUE, LOG, QUANTILE, 0]))),
    )
    centres = {0.5: [0, 0, 1.5, 0], 0.3: [-0.4, 1, -1, 0], 0.2: [0, 0, 50, 0]}  # the last lies wholly outside
    parts = [(share, Mixture.gaussian(np.array(mean, float), np.eye(4), warp)) for share, mean in centres.items()]
    mixture = replace(Mixture.join(parts), prior_share=0.2).confined(40_000, rng)
    attrs, arrays = Step(mixture).to_plan(0, 1, "mixture", np.zeros(4), np.ones(4)).pack()
    latent = mixture.sample(40_000, rng)
    weights = np.exp(-MixtureSum([Plan.unpack(json.loads(json.dumps(attrs)), arrays).proposal], [1.0])(latent))
    assert mixture.inside[0] < 0.5 and np.abs(latent).max() < 6
    assert weights.mean() == pytest.approx(1, abs=4 * stats.sem(weights))


@given(st.lists(st.integers(1, 7), min_size=1, max_size=6), st.integers(0, 10_000))
def test_a_component_that_is_due_a_few_draws_gets_just_those(counts, seed):
    parts = [
        (n, Mixture.gaussian(np.array([k / 2]), np.array([[1e-6]]), Warp.identity(1))) for k, n in enumerate(counts)
    ]
    points = Mixture.join(parts).sample(sum(counts), np.random.default_rng(seed))
    assert np.bincount(np.rint(2 * points[:, 0]).astype(int)).tolist() == counts
