"""Calls, and whether answers and error bars hold, over many seeds: python -m benchmarks.calibration [NAME ...]

A name is a problem or a group of benchmarks/problems/catalogue.py. Prints a Markdown table.
"""

import argparse
import sys
import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from amis_dist.maths.arrays import normalise
from benchmarks.in_memory import run_in_memory
from benchmarks.problems.case import Case
from benchmarks.problems.catalogue import NAMES, expand, load

COLUMNS = ("Median calls", "Converged", "Within 2 errors", "Wrong", "Median error", "Largest miss of a mean (sd)")


@dataclass(frozen=True)
class Outcome:
    """What is unknown for a problem is NaN."""

    calls: int
    converged: bool
    off_by: float
    error: float
    largest_miss: float
    n_modes: int
    seconds: float

    @property
    def is_wrong(self) -> bool:
        """Converged, with an evidence that is off by more than both four errors and 0.03."""
        return self.converged and abs(self.off_by) > max(4 * self.error, 0.03)


def solve(case: Case, seed: int, target_ess: float, **settings) -> Outcome:
    start = time.process_time()
    run = run_in_memory(
        case.noisy(seed), case.prior, seed=seed, periodic=case.periodic, target_ess=target_ess, **settings
    )
    seconds, found = time.process_time() - start, run.estimates
    return Outcome(
        run.n_evaluations,
        found.reliable and found.ess >= target_ess,
        found.log_evidence - (np.nan if case.log_evidence is None else case.log_evidence),
        found.log_evidence_error,
        case.largest_miss(run.samples, normalise(run.log_weights)),
        len(found.modes),
        seconds,
    )


def cells(outcomes: list[Outcome]) -> list[str]:
    has_evidence = not np.isnan(outcomes[0].off_by)
    return [
        f"{np.median([each.calls for each in outcomes]):,.0f}",
        f"{sum(each.converged for each in outcomes)} of {len(outcomes)}",
        str(sum(abs(each.off_by) < 2 * each.error for each in outcomes)) if has_evidence else "-",
        str(sum(each.is_wrong for each in outcomes)) if has_evidence else "-",
        f"{np.median([each.error for each in outcomes]):.3f}",
        f"{max(each.largest_miss for each in outcomes):.2f}".replace("nan", "-"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=NAMES, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--ess", type=float, default=1000)
    parser.add_argument("--exploration", type=float, default=1)
    parser.add_argument("--max-calls", type=int, default=100_000)
    options = parser.parse_args()
    settings = {"exploration": options.exploration, "max_evaluations": options.max_calls}
    print(f"| Problem | {' | '.join(COLUMNS)} |\n|---|{'--:|' * len(COLUMNS)}")
    with threadpool_limits(1):
        for name in expand(options.names):
            outcomes = []
            for seed in range(options.first_seed, options.first_seed + options.seeds):
                outcomes.append(solve(load(name), seed, options.ess, **settings))
                print(name, seed, outcomes[-1], file=sys.stderr, flush=True)
            print(f"| {name} | {' | '.join(cells(outcomes))} |", flush=True)


if __name__ == "__main__":
    main()
