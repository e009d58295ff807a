"""Sequential importance sampling of two-island histories (De Iorio and Griffiths 2004)."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from amis_workers.genetics.demography import Islands


def estimate_log_likelihood(
    loci: Sequence[NDArray[np.int64]], islands: Islands, histories: int, rng: np.random.Generator
) -> float:
    """The log of an unbiased estimate of the likelihood, for equal demes."""
    if islands.theta_1 != islands.theta_2 or islands.migration_1 != islands.migration_2 or islands.migration_1 == 0:
        raise NotImplementedError("This estimator covers two equal demes.")
    total = 0.0
    for counts in loci:
        demes, alleles = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        total += _locus(demes, alleles, islands.theta_1, islands.migration_1, histories, rng)
    return total


@njit(cache=True)
def _conditional(demes, alleles, k, n, theta, migration, a, j):
    half = (n[0] - n[1]) / 2
    root = np.sqrt(half * half + migration * migration)
    total = 0.0
    for sign in (-1.0, 1.0):
        rate = (n[0] + n[1]) / 2 + migration + sign * root
        scale = np.sqrt(rate * (rate + 2 * theta))
        ratio = theta / (rate + theta + scale)
        same = (1 + sign * (half if a == 0 else -half) / root) / 2
        other = -sign * migration / root / 2
        for i in range(k):
            total += (same if demes[i] == a else other) * ratio ** abs(alleles[i] - j) / scale
    return max(total, 1e-300)


@njit(cache=True)
def _locus(start_demes, start_alleles, theta, migration, histories, rng):
    log_weights = np.zeros(histories)
    for h in range(histories):
        demes, alleles = start_demes.copy(), start_alleles.copy()
        k = len(demes)
        n = np.array([k - demes.sum(), demes.sum()])
        while k > 1:
            first = n[0] * (n[0] - 1 + theta + migration)
            a = 0 if rng.random() * (first + n[1] * (n[1] - 1 + theta + migration)) < first else 1
            g = int(rng.random() * k)
            while demes[g] != a:
                g = int(rng.random() * k)
            j = alleles[g]
            k -= 1
            n[a] -= 1
            demes[g], alleles[g] = demes[k], alleles[k]
            here = _conditional(demes, alleles, k, n, theta, migration, a, j)
            log_weights[h] += np.log(here)
            if k == 1:
                break
            u = rng.random() * here * (n[a] + theta + migration)
            for b, i, rate in ((a, j - 1, theta / 2), (a, j + 1, theta / 2), (1 - a, j, migration)):
                there = _conditional(demes, alleles, k, n, theta, migration, b, i)
                u -= rate * there
                if u < 0:
                    demes[k], alleles[k] = b, i
                    k += 1
                    n[b] += 1
                    log_weights[h] -= np.log(there)
                    break
    top = log_weights.max()
    return top + np.log(np.exp(log_weights - top).mean())
