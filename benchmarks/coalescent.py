"""Variance × CPU time of the coalescent log-likelihood, against plain sequential importance sampling.

AMIS_DIST_PUBLIC_DATA=/path/to/data python -m benchmarks.coalescent
"""

import argparse
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from amis_workers.genetics import load_model
from benchmarks.plain_sis import plain_log_likelihood

NAMES = ("theta", "migration")
TWO_ISLANDS = Path(__file__).parents[1] / "examples" / "two_islands" / "two_islands.gen"


def measure(estimators: list[Callable[[np.random.Generator], float]], repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """Each estimator's values, and CPU seconds a call. Calls alternate, so that a busy machine slows all alike."""
    rng = np.random.default_rng(1)
    values, seconds = np.empty((len(estimators), repeats)), np.zeros(len(estimators))
    for estimator in estimators:
        estimator(rng)  # compiles
    for repeat in range(repeats):
        for index, estimator in enumerate(estimators):
            start = time.process_time()
            values[index, repeat] = estimator(rng)
            seconds[index] += (time.process_time() - start) / repeats
    return values, seconds


def compare(label: str, options: dict, point: tuple[float, float], histories: int, repeats: int) -> None:
    ours = load_model({**options, "histories": histories}, NAMES, Path())
    plain = partial(plain_log_likelihood, ours.loci, *point, histories)
    values, seconds = measure([plain, partial(ours, point)], repeats)
    resamples = np.random.default_rng(2).integers(repeats, size=(2000, repeats))
    costs = values.var(axis=1, ddof=1) * seconds
    resampled_costs = values[:, resamples].var(axis=2, ddof=1) * seconds[:, None]
    low, high = np.quantile(resampled_costs[0] / resampled_costs[1], [0.05, 0.95])
    cells = [f"{row.std(ddof=1):.2f} | {1e3 * cpu:.1f}" for row, cpu in zip(values, seconds, strict=True)]
    print(
        f"| {label} | {point[0]:g}, {point[1]:g} | {histories} | {cells[0]} | {cells[1]} "
        f"| {costs[0] / costs[1]:.1f} ({low:.1f} to {high:.1f}) |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=200, help="estimates for each row (default: 200)")
    parser.add_argument("--histories", type=int, nargs="+", default=[10, 30, 100])
    arguments = parser.parse_args()
    cases = [("two_islands", {"data": TWO_ISLANDS}, (3.1, 0.05))]
    if folder := os.environ.get("AMIS_DIST_PUBLIC_DATA"):
        mackerel = {"data": Path(folder) / "genepop" / "jsmackerel.gen", "populations": [4, 8], "motif": 2}
        cases.append(("mackerel", mackerel, (17.0, 55.0)))
    else:
        print("AMIS_DIST_PUBLIC_DATA is unset, so the mackerel data are skipped.\n")
    print("| Data | θ, M | Histories | Plain: spread | ms | Ours: spread | ms | Gain (90% interval) |")
    print("|---" * 8 + "|")
    for label, options, point in cases:
        for histories in arguments.histories:
            compare(label, options, point, histories, arguments.repeats)


if __name__ == "__main__":
    main()
