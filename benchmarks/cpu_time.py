"""The sampler's own CPU time beside another checkout's: python -m benchmarks.cpu_time CHECKOUT [NAME ...]

Both run `amis_dist.run` with a store on disk, on this checkout's problems, by turns. Prints a Markdown table.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np

from benchmarks.problems import case, hard, hierarchies, modes, more_modes, nist, real, targets
from benchmarks.problems.catalogue import NAMES, expand, load

ROOT = Path(__file__).parents[1]
_MEASURE = """
import json, sys, tempfile, time
sys.path[:0] = [sys.argv[1], sys.argv[1] + "/workers"]
import amis_dist.launch, cloudpickle, scipy.stats
scipy.stats.truncate(2 * scipy.stats.Normal(), lb=0)  # SciPy can print an unpickled one only after making one
case, found = cloudpickle.load(sys.stdin.buffer), []
def timed(x):
    start = time.process_time()
    values = case["log_likelihood"](x)
    inside[0] += time.process_time() - start
    return values
for seed in range(1, 1 + case["seeds"]):
    with tempfile.TemporaryDirectory() as store:
        inside, start = [0.0], time.process_time()
        result = amis_dist.run(timed, case["prior"], store=store, seed=seed, **case["keywords"])
        found.append([time.process_time() - start - inside[0], result.n_evaluations])
print(json.dumps(found))
"""


def measure(checkout: Path, name: str, seeds: int, ess: float, max_calls: int) -> np.ndarray:
    """The medians of own CPU seconds and of calls."""
    problem = load(name)
    keywords = {"target_ess": ess, "max_evaluations": max_calls, "periodic": problem.periodic}
    keywords |= {"workers": 0, "vectorized": True, "progress": False}
    parcel = {"log_likelihood": problem.log_likelihood, "prior": problem.prior, "seeds": seeds, "keywords": keywords}
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [sys.executable, "-P", "-c", _MEASURE, str(checkout)]
    done = subprocess.run(
        command, input=cloudpickle.dumps(parcel), env=os.environ | threads, stdout=subprocess.PIPE, check=True
    )
    return np.median(json.loads(done.stdout), axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("names", nargs="+", choices=NAMES, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--ess", type=float, default=1000)
    parser.add_argument("--max-calls", type=int, default=40_000)
    options = parser.parse_args()
    # The other checkout has its own problems, or none.
    for module in (case, hard, hierarchies, modes, more_modes, nist, real, targets):
        cloudpickle.register_pickle_by_value(module)
    print("| Problem | Calls | The other's | Own CPU (s) | The other's | Ratio |\n|---|--:|--:|--:|--:|--:|")
    for name in expand(options.names):
        (ours, calls), (theirs, their_calls) = (
            measure(checkout, name, options.seeds, options.ess, options.max_calls)
            for checkout in (ROOT, options.checkout)
        )
        print(
            f"| {name} | {calls:,.0f} | {their_calls:,.0f} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
