"""How probable the lineages that a history has left are: roughly before its end, exactly at it.

A history's weight so far says little about its final weight, since it may only have put off its improbable events.
Resampling therefore goes by the weight times this outlook.
"""

import math

import numpy as np
from numpy.typing import NDArray

from amis_workers.genetics.compiling import compiled
from amis_workers.genetics.conditional import Kernels, make_kernel
from amis_workers.genetics.history import ALLELE, UNDERFLOW, Table

_GOLDEN_SECTION = 0.382


@compiled
def log_outlook(table: Table, rows: int, n: int, kernels: Kernels, cells: NDArray[np.int64], added: Table) -> float:
    """The log product of π̂ as the n lineages are added one by one, or -inf if π̂ underflows.

    Were π̂ exact, every order would give the same product. An order that strides across the sorted lineages, averaged
    with its reverse, errs as little as a dozen random ones. `cells` and `added` are scratch space.
    """
    values, masses, bin_of = kernels.values, kernels.masses, kernels.bin_of
    reach = values.shape[4] // 2
    lineage = 0
    for cell in range(2 * rows):
        for _ in range(table[cell // 2, cell % 2]):
            cells[lineage] = cell
            lineage += 1
    stride = int(n * _GOLDEN_SECTION)
    while math.gcd(stride, n) != 1:
        stride += 1
    product, log_product, lineage = 1.0, 0.0, 0
    for _ in range(2):
        n1 = n2 = 0
        for i in range(rows):
            added[i, 0] = added[i, 1] = 0
        for position in range(n):
            row, in_2 = cells[lineage] // 2, cells[lineage] % 2
            if position > 0:
                if masses[bin_of[n1], bin_of[n2], 0, 0] < 0:
                    make_kernel(kernels, bin_of[n1], bin_of[n2])
                i1, i2, a = np.uint64(bin_of[n1]), np.uint64(bin_of[n2]), np.uint64(in_2)
                here = 0.0
                for i in range(rows):
                    d = np.uint64(table[row, ALLELE] - table[i, ALLELE] + reach)
                    if d <= np.uint64(2 * reach):
                        here += added[i, 0] * values[i1, i2, a, 0, d] + added[i, 1] * values[i1, i2, a, 1, d]
                if here < UNDERFLOW:
                    return -math.inf
                product *= here / (n1 * masses[i1, i2, a, 0] + n2 * masses[i1, i2, a, 1])
                if product < 1e-100:
                    product, log_product = 1.0, log_product + math.log(product)
            added[row, in_2] += 1
            n1, n2 = n1 + 1 - in_2, n2 + in_2
            if position < n - 1:
                lineage += stride if lineage + stride < n else stride - n
        stride = n - stride
    return (log_product + math.log(product)) / 2


@compiled
def log_pair_probability(table: Table, rows: int, step: NDArray[np.float64], at_zero: NDArray[np.float64]) -> float:
    """The exact log probability of the last two lineages, from the matrix and the vector of `pair_law`."""
    state = table[0, 1] + (table[1, 1] if rows == 2 else 0)
    p0, p1, p2, log_scale = 1.0 * (state == 0), 1.0 * (state == 1), 1.0 * (state == 2), 0.0
    for _ in range(table[rows - 1, ALLELE] - table[0, ALLELE]):
        p0, p1, p2 = (
            p0 * step[0, 0] + p1 * step[1, 0] + p2 * step[2, 0],
            p0 * step[0, 1] + p1 * step[1, 1] + p2 * step[2, 1],
            p0 * step[0, 2] + p1 * step[1, 2] + p2 * step[2, 2],
        )
        total = p0 + p1 + p2
        if total < 1e-100:
            p0, p1, p2, log_scale = p0 / total, p1 / total, p2 / total, log_scale + math.log(total)
    return log_scale + math.log(p0 * at_zero[0] + p1 * at_zero[1] + p2 * at_zero[2])
