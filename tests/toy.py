"""A small problem with a closed-form answer, and helpers for tests of whole runs."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy import stats

import amis_dist

PRIOR = {"a": stats.norm(0, 3), "b": stats.uniform(-10, 20)}
CENTRE, WIDTH = np.array([1.0, -2.0]), 0.5
POSTERIOR_MEAN = np.array([9 / (9 + WIDTH**2), -2.0])
LOG_EVIDENCE = stats.norm(0, np.hypot(3, WIDTH)).logpdf(1) - np.log(20)


def gaussian(x):
    return -0.5 * (((x - CENTRE) / WIDTH) ** 2).sum(-1) - np.log(2 * np.pi * WIDTH**2)


def noisy(x, rng):
    """Unbiased on the natural scale."""
    return gaussian(x) + rng.normal(-0.125, 0.5, np.shape(x)[:-1])


class Counting:
    """Remembers its points, for runs with workers=0. It can raise something at one call."""

    def __init__(self, function=noisy, stop_at=None, stop_with=KeyboardInterrupt):
        self.function, self.points, self.stop_at, self.stop_with = function, [], stop_at, stop_with

    def __call__(self, x, rng):
        if len(self.points) == self.stop_at:
            raise self.stop_with
        self.points.extend(map(tuple, np.atleast_2d(x)))
        return self.function(x, rng)


def run(likelihood=noisy, prior=PRIOR, **keywords):
    place = {} if "client" in keywords else {"workers": 0}
    return amis_dist.run(likelihood, prior, **{"seed": 1, "progress": False, **place, **keywords})


def assert_identical(result, expected):
    np.testing.assert_array_equal(result.samples, expected.samples)
    np.testing.assert_array_equal(result.log_weights, expected.log_weights)
    for key in ("ess", "log_evidence", "log_evidence_error", "n_evaluations", "n_failed", "finished"):
        assert getattr(result, key) == getattr(expected, key), key


def contents(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


@dataclass(frozen=True)
class Laplace:
    centre: np.ndarray
    scale: np.ndarray

    def sample(self, n, rng):
        return rng.laplace(self.centre, self.scale, (n, len(self.centre)))

    def log_density(self, x):
        return stats.laplace.logpdf(x, self.centre, self.scale).sum(axis=1)

    def update(self, x, log_weights):
        centre = np.exp(log_weights) @ x
        return type(self)(centre, np.exp(log_weights) @ np.abs(x - centre))

    def to_arrays(self):
        return {"centre": self.centre, "scale": self.scale}

    def from_arrays(self, arrays):
        return type(self)(arrays["centre"], arrays["scale"])
