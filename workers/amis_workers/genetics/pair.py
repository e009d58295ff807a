"""The exact probability of two genes, which ends every history.

Going back in time, the difference between their alleles is a random walk, and the pair is in one of three states:
both in deme 1, apart, or both in deme 2. The probability of a difference d is Rᵈ f, where R is the 3 × 3 matrix of
chances that the walk ever comes one step nearer to zero. R is found by logarithmic reduction, doubling the walk's
stride until nothing survives one. That adds only positive terms, so far alleles and extreme rates keep their digits.
"""

import numpy as np
from numpy.typing import NDArray

_NEGLIGIBLE = 1e-18


def pair_law(
    coalescence: NDArray[np.float64], migration: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """R and f, from each deme's rates 1/θ and M/θ."""
    m1, m2 = migration
    moves = np.array([[0, m1, 0], [m2 / 2, 0, m1 / 2], [0, m2, 0]])
    merges = np.array([coalescence[0], 0, coalescence[1]])
    first = _exits(moves, np.column_stack([np.eye(3) / 2, merges]), merges + 1)
    stride, reached, nearer = first, np.eye(3), np.zeros((3, 4))
    while reached.max() > _NEGLIGIBLE * nearer[:, :3].max():
        nearer += reached @ stride
        step = stride[:, :3]
        reached = reached @ step
        twice = step @ stride
        twice[:, 3] = stride[:, 3] + 2 * twice[:, 3]
        stride = _exits(2 * twice[:, :3], twice, 2 * twice[:, :3].sum(axis=1) + twice[:, 3])
    away = 2 * first[:, :3] @ nearer
    at_zero = _exits(away[:, :3], first[:, 3:], first[:, 3] + away[:, 3])
    return nearer[:, :3].copy(), at_zero.ravel()


def _exits(moves: NDArray[np.float64], exits: NDArray[np.float64], leaving: NDArray[np.float64]) -> NDArray[np.float64]:
    """The chance of each way out of a chain, from its rates between states, by each way out, and out in all."""
    # Gaussian elimination that rebuilds each pivot as a sum, where a general solver would subtract.
    rows = np.column_stack([moves, leaving, exits]).tolist()
    for state in range(3):
        row = rows[state]
        row[state] = 0.0
        total = sum(row[:4])
        row = rows[state] = [rate / total for rate in row]
        for other in range(3):
            if through := rows[other][state]:
                rows[other] = [rate + through * onward for rate, onward in zip(rows[other], row, strict=True)]
                rows[other][state] = 0.0
    return np.array(rows)[:, 4:]
