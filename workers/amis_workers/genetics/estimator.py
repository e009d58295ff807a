"""An unbiased estimate of the likelihood of microsatellite data under the two-island coalescent.

Histories are sampled backwards in time, after De Iorio and Griffiths (2004), "Importance sampling on coalescent
histories". The parts are `conditional` (what guides a history), `history` (one history), `outlook` and `resampling`
(many side by side) and `pair` (the exact end).
"""

import math
from collections.abc import Sequence

import numba
import numpy as np
from numpy.typing import NDArray

from amis_workers.genetics.compiling import compile_entry
from amis_workers.genetics.conditional import Kernels, empty_kernels
from amis_workers.genetics.demography import Islands
from amis_workers.genetics.pair import pair_law
from amis_workers.genetics.resampling import estimate_locus

_SMALLEST_RATE = 1e-20  # stands for anything smaller, so that products of rates stay within floating point
_MOST_GENES_AT_ONCE = 2**20  # histories × genes; bounds the memory at 50 MB
_MOST_WANDERING = 300  # repeats beyond the sample's range that kernels cover

_estimate_locus = compile_entry(
    estimate_locus,
    (
        numba.int64[:, :, :, ::1],
        numba.int64,
        numba.typeof(empty_kernels(np.ones(2), np.ones(2), n_genes=2, reach=1)),
        numba.float64[:, ::1],
        numba.float64[::1],
        numba.typeof(np.random.default_rng(0)),
    ),
)


def estimate_log_likelihood(
    loci: Sequence[NDArray[np.int64]], islands: Islands, histories: int, rng: np.random.Generator
) -> float:
    """The log of the estimate. Each locus is a table of counts by (deme, repeats above the shortest allele)."""
    theta, migration = np.array(islands[:2], dtype=float), np.array(islands[2:], dtype=float)
    if not theta.any() and any(counts.shape[1] > 1 for counts in loci):
        return -math.inf  # several alleles, but no mutation
    if not migration.any() and any(counts.any(axis=1).all() for counts in loci):
        return -math.inf  # lineages that never meet drift infinitely far apart
    loci = [counts for counts in loci if counts.sum() > 1]
    if not loci:
        return 0.0
    if migration.any():
        return _estimate_connected(loci, theta, migration, histories, rng)
    # A deme on its own is one that no lineage leaves; what leaves the other, empty one is then immaterial.
    return sum(
        _estimate_connected(own, theta[[deme, deme]], 1.0 - np.eye(2)[deme], histories, rng)
        for deme in range(2)
        if (own := [counts for counts in loci if counts[deme].any()])
    )


def _estimate_connected(
    loci: Sequence[NDArray[np.int64]],
    theta: NDArray[np.float64],
    migration: NDArray[np.float64],
    histories: int,
    rng: np.random.Generator,
) -> float:
    coalescence_rates = 1 / np.maximum(theta, _SMALLEST_RATE)
    migration_rates = np.where(migration > 0, np.maximum(migration, _SMALLEST_RATE), 0) * coalescence_rates
    reach = max(counts.shape[1] for counts in loci) + 2 + min(int(3 * math.sqrt(theta.max())), _MOST_WANDERING)
    kernels = empty_kernels(coalescence_rates, migration_rates, max(int(counts.sum()) for counts in loci), reach)
    pair = pair_law(coalescence_rates, migration_rates)
    return sum(_estimate_in_blocks(counts, histories, kernels, pair, rng) for counts in loci)


def _estimate_in_blocks(
    counts: NDArray[np.int64],
    histories: int,
    kernels: Kernels,
    pair: tuple[NDArray[np.float64], NDArray[np.float64]],
    rng: np.random.Generator,
) -> float:
    """Average independent blocks of histories, so that memory does not grow with their number."""
    n_genes = int(counts.sum())
    alleles = np.flatnonzero(counts.any(axis=0))
    sample = np.vstack([counts[:, alleles], alleles]).T
    n_blocks = math.ceil(histories * n_genes / _MOST_GENES_AT_ONCE)
    log_sum = -math.inf
    for block in range(n_blocks):
        size = (histories + block) // n_blocks
        tables = np.empty((2, size, n_genes, 3), dtype=np.int64)
        tables[0, :, : len(alleles)] = sample
        log_sum = np.logaddexp(log_sum, math.log(size) + _estimate_locus(tables, len(alleles), kernels, *pair, rng))
    return float(log_sum) - math.log(histories)
