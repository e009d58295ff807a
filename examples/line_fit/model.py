"""The likelihood of fit.py for a config file, with a set-up hook and an extra output."""

from pathlib import Path

import numpy as np
from scipy import stats

NOISE = 0.8


def load_data():
    """Runs once in each process that evaluates; what it returns is passed as `data`."""
    return np.loadtxt(Path(__file__).with_name("data.csv"), delimiter=",", skiprows=1, unpack=True, encoding="utf-8")


def log_likelihood(x, data):
    slope, intercept = x  # in the order of [prior]
    times, heights = data
    predicted = slope * times + intercept
    return stats.norm.logpdf(heights, predicted, NOISE).sum(), {"predicted": predicted}
