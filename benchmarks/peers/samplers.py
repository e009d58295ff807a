"""Each sampler's way to a target ESS on one problem, within a budget. Each imports its own library when it runs."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from amis_dist.maths import make_prior
from benchmarks.problems.case import Case

MAX_CALLS = 100_000


class Meter:
    """A likelihood that counts its calls and the CPU time spent outside it."""

    def __init__(self, case: Case, max_seconds: float) -> None:
        self.case, self.prior, self._max_seconds = case, make_prior(case.prior, case.periodic), max_seconds
        self.calls, self._inside, self._start = 0, 0.0, time.process_time()

    def __call__(self, x):
        start = time.process_time()
        self.calls += len(x)
        values = self.case.log_likelihood(x)
        self._inside += time.process_time() - start
        return values

    def restart(self) -> None:
        """Leaves imports out of the time."""
        self._start = time.process_time()

    @property
    def own_seconds(self) -> float:
        return time.process_time() - self._start - self._inside

    @property
    def is_spent(self) -> bool:
        return self.calls >= MAX_CALLS or self.own_seconds >= self._max_seconds


@dataclass(frozen=True)
class Answer:
    finished: bool
    ess: float
    log_evidence: float
    claimed_error: float
    largest_miss: float


def run_amis_dist(meter: Meter, target_ess: float, seed: int) -> Answer:
    """The public function with its defaults, a store on disk included."""
    import amis_dist.launch

    meter.restart()
    with tempfile.TemporaryDirectory() as folder:
        result = amis_dist.run(
            meter,
            meter.case.prior,
            periodic=meter.case.periodic,
            store=Path(folder) / "run.zarr",
            target_ess=target_ess,
            max_evaluations=MAX_CALLS,
            seed=seed,
            workers=0,
            vectorized=True,
            progress=False,
        )
        miss = meter.case.largest_misses(result.samples, result.weights)[0]
        return Answer(result.converged, result.ess, result.log_evidence, result.log_evidence_error, miss)


def run_nautilus(meter: Meter, target_ess: float, seed: int) -> Answer:
    """500 live points, a quarter of its default, which saves it calls. It reports no error, so 1/√ESS stands in."""
    from nautilus import Sampler

    meter.restart()
    prior = meter.prior
    periodic = np.flatnonzero(prior.periodic) if prior.periodic.any() else None
    sampler = Sampler(
        prior.from_unit, meter, n_dim=prior.ndim, n_live=500, vectorized=True, periodic=periodic, seed=seed
    )
    finished = False
    while not (finished or meter.is_spent):
        finished = sampler.run(n_eff=target_ess, n_like_max=sampler.n_like + 500)
    samples, log_weights, _ = sampler.posterior()
    miss = meter.case.largest_misses(samples, np.exp(log_weights))[0]
    return Answer(bool(finished), float(sampler.n_eff), float(sampler.log_z), float(sampler.n_eff**-0.5), miss)


def run_pyvbmc(meter: Meter, target_ess: float, seed: int) -> Answer:
    """Its defaults, from the prior's median, with the prior's central 68% as plausible bounds. It has no ESS.

    It wants a parameter to have two bounds or none, so it gets the logarithm of one that is only known to be positive.
    """
    from pyvbmc import VBMC

    prior = meter.prior
    positive = (prior.bounds == (0, np.inf)).all(axis=1)

    def changed(points, function):
        points = np.array(points, dtype=float)
        with np.errstate(divide="ignore"):
            points[:, positive] = function(points[:, positive])
        return points

    def log_joint(y):
        if meter.is_spent:
            raise TimeoutError
        x = changed(y[None], np.exp)
        return float(meter(x)[0] + prior.log_density(x)[0] + y[positive].sum())

    quantiles = prior.from_unit(np.outer([0.159, 0.5, 0.841], np.ones(prior.ndim)))
    low, median, high = changed(quantiles, np.log)[:, None]
    bounds = changed(prior.bounds.T, np.log)[:, None]
    np.random.seed(seed)  # PyVBMC draws from NumPy's global generator
    meter.restart()
    posterior, found = VBMC(log_joint, median, *bounds, low, high, {"display": "off"}).optimize()
    samples = changed(posterior.sample(20_000)[0], np.exp)
    miss = meter.case.largest_misses(samples, np.ones(len(samples)))[0]
    return Answer(bool(found["success_flag"]), np.nan, float(found["elbo"]), float(found["elbo_sd"]), miss)


SAMPLERS = {"amis-dist": run_amis_dist, "nautilus": run_nautilus, "PyVBMC": run_pyvbmc}
