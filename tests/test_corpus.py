"""The corpus judges the sampler, so its answers and its scoring are checked too."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks.corpus.ablations import MECHANISMS, switched_off
from benchmarks.corpus.outcome import Outcome
from benchmarks.problems.generated import GENERATORS

RIGHT = Outcome(2000, 1000.0, True, 0.01, 0.02, 0.0, 0.05, 0.05, 1, 1.0)


@pytest.mark.parametrize("family", GENERATORS)
def test_a_generated_density_is_that_of_its_draws(family):
    """Its integral over an ellipsoid is the share of them that lie there."""
    log_density, draws = GENERATORS[family](np.random.default_rng(1))
    near = draws[np.argsort(((draws - draws[0]) ** 2).sum(axis=1))[:100_000]]
    gaussian = stats.multivariate_normal(near.mean(axis=0), np.cov(near.T))
    points = gaussian.rvs(200_000, random_state=0)
    edge = np.median(gaussian.logpdf(points))
    integral = np.mean(np.exp(log_density(points) - gaussian.logpdf(points)) * (gaussian.logpdf(points) > edge))
    assert integral == pytest.approx(np.mean(gaussian.logpdf(draws) > edge), rel=0.04)


@pytest.mark.parametrize("fault", [{"off_by": -0.09}, {"mean_miss": 0.16}, {"spread_miss": 0.13}], ids=str)
def test_a_fault_is_wrong_only_if_the_run_has_converged(fault):
    unconverged = replace(RIGHT, converged=False, **fault)
    assert RIGHT.is_right and replace(RIGHT, **fault).is_wrong and not (unconverged.is_wrong or unconverged.is_right)


def test_every_mechanism_that_can_be_switched_off_exists():
    for mechanism, stand_ins in MECHANISMS.items():
        with switched_off(mechanism):  # which raises if a name has moved
            assert stand_ins


@pytest.mark.sweep
def test_a_scoring_is_continued_after_a_kill_and_repeats_no_run(tmp_path):
    def score(n_seeds):
        command = [sys.executable, "-m", "benchmarks.corpus", results, "corner", "--ess", "200", "--seeds", n_seeds]
        return subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True)

    results = tmp_path / "results.jsonl"
    score("2")
    results.write_text(results.read_text()[:-20])
    continued = score("3")
    assert continued.stderr.count("Outcome") == 2 and "| reference | 3 |" in continued.stdout
