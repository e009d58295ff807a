"""format-3.zarr was written by `write` with the first release of that format. Never rewrite it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import amis_dist
from amis_dist.store.iterations import count_iterations, read_iteration
from tests.toy import Counting, run

STORE = Path(__file__).with_name("format-3.zarr")
N_CALLS = 900
EXPECTED = {"n_evaluations": 900, "ess": 517.0970489551795, "recycled_log_evidence": -6.920746531858304}
PRIOR = {"a": stats.uniform(0, 10), "b": stats.uniform(0, 3), "c": stats.norm(), "d": stats.uniform(-50, 100)}
LOG_EVIDENCE = -np.log(1000)


def sum_and_funnel(x, rng):
    """So that the plans have axes, and a coupling with a shift."""
    return stats.norm.logpdf(x[0] + x[1], 5, 0.1) + stats.norm.logpdf(x[3], 0, np.exp(x[2] / 1.5))


def write(store):
    with pytest.raises(KeyboardInterrupt):
        run(Counting(sum_and_funnel, stop_at=N_CALLS), PRIOR, store=store, target_ess=600)


def test_it_opens_whole_and_resumes_with_no_call_repeated(tmp_path):
    store, counting = shutil.copytree(STORE, tmp_path / "run.zarr"), Counting(sum_and_funnel)
    old, warp = amis_dist.load(store), read_iteration(store, count_iterations(store) - 1).plan.proposal.warp
    assert warp.axes and warp.coupling.shift.any()
    assert {key: getattr(old, key) for key in EXPECTED} == pytest.approx(EXPECTED, rel=1e-6)
    new = run(counting, PRIOR, store=store, target_ess=600, check_likelihood=False)
    assert new.converged and len(counting.points) == new.n_evaluations - N_CALLS
    assert new.log_evidence == pytest.approx(LOG_EVIDENCE, abs=4 * new.log_evidence_error)
    np.testing.assert_array_equal(new.log_likelihood[: len(old.samples)], old.log_likelihood)
