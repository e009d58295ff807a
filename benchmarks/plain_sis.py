"""The baseline for benchmarks/coalescent.py: De Iorio and Griffiths's sampler of histories for two equal demes.

It is compiled, ends exactly at two genes, and shares its kernels across loci and histories. It does not resample.
"""

import math

import numpy as np
from numba import njit


def plain_log_likelihood(loci, theta: float, migration: float, histories: int, rng: np.random.Generator) -> float:
    margin = 10 + int(10 * math.sqrt(theta))
    width = max(counts.shape[1] for counts in loci) + 2 * margin
    n = max(int(counts.sum()) for counts in loci)
    kernels, made = np.empty((n + 1, n + 1, 3, width)), np.zeros((n + 1, n + 1), dtype=np.bool_)
    total = 0.0
    for counts in loci:
        sample = np.pad(counts, ((0, 0), (margin, margin))).astype(float)
        log_weights = np.array([_history(sample, theta, migration, kernels, made, rng) for _ in range(histories)])
        total += np.logaddexp.reduce(log_weights) - math.log(histories)
    return total


@njit(fastmath=True)
def _make_kernel(kernel, n_1, n_2, theta, migration):
    """Two geometric terms, for gene and partner both in deme 1, apart, and both in deme 2."""
    half = (n_1 - n_2) / 2
    root = math.hypot(half, migration)
    kernel[:] = 0.0
    for sign in (-1.0, 1.0):
        rate = (n_1 + n_2) / 2 + migration + sign * root
        scale = math.sqrt(rate * (rate + 2 * theta))
        term, decay = 1 / (2 * root * scale), theta / (rate + theta + scale)
        for d in range(kernel.shape[1]):
            kernel[0, d] += (root + sign * half) * term
            kernel[1, d] -= sign * migration * term
            kernel[2, d] += (root - sign * half) * term
            term = term * decay if term > 1e-280 else 0.0


@njit(fastmath=True)
def _history(sample, theta, migration, kernels, made, rng):
    counts = sample.copy()
    n = np.array([int(counts[0].sum()), int(counts[1].sum())])
    low, high, log_weight = 0, counts.shape[1] - 1, 0.0
    while True:
        while counts[0, low] + counts[1, low] == 0:
            low += 1
        while counts[0, high] + counts[1, high] == 0:
            high -= 1
        first = n[0] * (n[0] - 1 + theta + migration)
        a = 0 if rng.random() * (first + n[1] * (n[1] - 1 + theta + migration)) < first else 1
        b, j, rank = 1 - a, low - 1, rng.random() * n[a]
        while rank >= 0:
            j += 1
            rank -= counts[a, j]
        counts[a, j] -= 1
        n[a] -= 1
        if not made[n[0], n[1]]:
            _make_kernel(kernels[n[0], n[1]], n[0], n[1], theta, migration)
            made[n[0], n[1]] = True
        kernel = kernels[n[0], n[1]]
        shorter = longer = abroad = 0.0
        for i in range(low, high + 1):
            same, other = counts[a, i], counts[b, i]
            shorter += same * kernel[2 * a, abs(j - 1 - i)] + other * kernel[1, abs(j - 1 - i)]
            longer += same * kernel[2 * a, abs(j + 1 - i)] + other * kernel[1, abs(j + 1 - i)]
            abroad += same * kernel[1, abs(j - i)] + other * kernel[2 * b, abs(j - i)]
        total = counts[a, j] + theta * (shorter + longer) / 2 + migration * abroad
        here = total / (n[a] + theta + migration)
        if n[0] + n[1] == 1:
            return log_weight + math.log(here)
        u = rng.random() * total
        if u < migration * abroad:
            a, there = b, abroad
        elif u < migration * abroad + theta * shorter / 2:
            j, there = j - 1, shorter
        elif u < total - counts[a, j]:
            j, there = j + 1, longer
        else:
            log_weight += math.log(here)
            continue
        if not 0 < j < counts.shape[1] - 1:
            return -math.inf
        counts[a, j] += 1
        n[a] += 1
        low, high, log_weight = min(low, j), max(high, j), log_weight + math.log(here / there)
