"""The learner raises what it does not expect, so no likelihood, prior or schedule may surprise it."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from amis_dist import JointPrior, Ordered
from amis_dist.maths import make_prior
from benchmarks.in_memory import run_in_memory

PRIORS = [
    ({"a": stats.uniform(0, 1)}, ()),
    ({"a": stats.loguniform(1e-30, 1e30), "b": stats.cauchy()}, ()),
    ({"a": stats.uniform(0, 6.3), "b": stats.uniform(0, 6.3), "c": stats.gamma(0.01)}, ("a", "b")),
    ({"f": stats.dirichlet([0.2, 1, 1])}, ()),
    ({"t": Ordered(stats.norm(), 2), "s": stats.beta(0.1, 0.1)}, ()),
    (JointPrior(["a", "b", "c"], lambda u: [np.floor(3 * u[0]), u[1] * u[0], -np.log(u[2])]), ()),
]
SHAPES = [  # of the offsets from a point of the prior, in its widths
    lambda t: -(t**2).sum(axis=1),
    lambda t: -(t.sum(axis=1) ** 2),
    lambda t: -(np.abs(t[:, 0]) ** 0.3),
    lambda t: -np.round(np.abs(t).max(axis=1)),
    lambda t: np.where((np.abs(t) < 2).all(axis=1), 0, -np.inf),
    lambda t: np.where(t[:, 0] > 0, -1e200 * t[:, -1] ** 2, -1e10),
    lambda t: 20 * np.cos(t).sum(axis=1),
    lambda t: t[:, 0],
    lambda t: -np.log((t**2).sum(axis=1) + 1e-300),
    lambda t: -(t**2).sum(axis=1) + 5 * np.sin(1e9 * t[:, 0]),
]
SETTINGS = [{}, {}, {"lag": 4}, {"concurrency": 200}, {"scheme": "original"}, {"schedule": [2, 5, 9] * 12}]
AWKWARD = given(
    st.sampled_from(range(len(PRIORS))),
    st.sampled_from(range(len(SHAPES))),
    st.sampled_from([10, 0.3, 1e-3, 1e-9, 1e-18]),
    st.sampled_from([0, 1, 5]),
    st.sampled_from(SETTINGS),
)


def check(which, shape, width, distance, keywords, n_calls):
    prior, periodic = PRIORS[which]
    space = make_prior(prior)
    low, centre, high = space.from_latent(np.outer([-1, distance, 1], np.ones(space.ndim)))

    def log_likelihood(x):
        with np.errstate(all="ignore"):
            values = SHAPES[shape]((x - centre) / (width * np.abs(high - low)))
        return np.where(values < np.inf, values, -np.inf)

    run = run_in_memory(log_likelihood, prior, periodic=periodic, max_evaluations=n_calls, **keywords)
    assert np.isfinite(run.samples).all() and (run.log_weights < np.inf).all()
    assert all(json.dumps(plan.pack()[0], allow_nan=False) for plan in run.plans)


@settings(max_examples=20)
@AWKWARD
def test_a_short_run_gives_finite_draws_and_plans_that_can_be_stored(which, shape, width, distance, keywords):
    check(which, shape, width, distance, keywords, 700)


@pytest.mark.sweep
@settings(max_examples=40)
@AWKWARD
def test_so_does_a_longer_one(which, shape, width, distance, keywords):
    check(which, shape, width, distance, keywords, 2500)
