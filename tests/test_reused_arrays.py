"""A user's function may fill and return the same array at every call."""

from dataclasses import dataclass

import numpy as np
import pytest

import amis_dist
from tests.toy import Laplace, assert_identical, gaussian, run


def reusing(function):
    arrays = {}

    def filling(*arguments):
        value = np.asarray(function(*arguments))
        array = arrays.setdefault(value.shape, np.empty(value.shape))
        array[...] = value
        return array

    return filling


def test_a_priors_transform():
    def transform(u):
        return 10 * u - 5

    priors = [amis_dist.JointPrior(["a", "b"], each) for each in (transform, reusing(transform))]
    assert_identical(*(run(gaussian, prior, max_evaluations=300) for prior in priors))


@dataclass(frozen=True)
class Reusing(Laplace):
    sample = reusing(Laplace.sample)
    log_density = reusing(Laplace.log_density)


def test_a_proposal():
    proposals = [kind(np.zeros(2), np.full(2, 3.0)) for kind in (Laplace, Reusing)]
    assert_identical(*(run(gaussian, proposal=proposal, schedule=[100] * 3) for proposal in proposals))


def test_the_functions_that_a_result_is_given():
    result = run(gaussian, max_evaluations=400)
    np.testing.assert_allclose(result.expectation(reusing(np.array))[0], result.mean)
    plain, filled = (result.reweight(log_factor=wrap(lambda x: -x[0])) for wrap in (lambda f: f, reusing))
    assert filled.log_evidence == pytest.approx(plain.log_evidence)
