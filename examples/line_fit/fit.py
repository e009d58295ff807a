"""Fit a straight line to ten noisy points. Run it with `python fit.py`."""

import numpy as np
from scipy import stats

import amis_dist

times = np.arange(10.0)
heights = np.array([-1.77, -0.69, 1.65, 1.86, 4.11, 5.41, 7.43, 8.68, 12.04, 12.70])
noise = 0.8


def log_likelihood(x):
    slope, intercept = x  # in the order of `prior`
    return stats.norm.logpdf(heights, slope * times + intercept, noise).sum()


prior = {"slope": stats.norm(0, 5), "intercept": stats.norm(0, 10)}
result = amis_dist.run(log_likelihood, prior, store="fit.zarr", target_ess=2000, seed=1)
print(result)
