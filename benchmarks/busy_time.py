"""How busy a large cluster is kept when call times vary: python -m benchmarks.busy_time

The cluster is simulated by a few workers with many threads, and calls sleep for a log-normal time (median 2 s, sigma
0.7). Busy time is the total of those sleeps over slots × the run's time, from the call of `run` to its return.
The baseline sends the same calls, in the same iterations, through `client.map`, and waits for each iteration.
It takes about half an hour, nearly all of it asleep.
"""

import argparse
import hashlib
import logging
import math
import tempfile
import time
from pathlib import Path
from statistics import NormalDist

import dask
import numpy as np
from distributed import Client, LocalCluster

import amis_dist
from amis_dist.clusters.tuning import LEAN_DASK
from benchmarks.in_memory import box_prior

MEDIAN_SECONDS, SIGMA = 2.0, 0.7
NDIM = 5
WORKER_PROCESSES = 4
# Dask's profiler samples every thread, which costs little with one thread a core and a lot in this simulation.
NO_MONITORS = {key: value for key, value in LEAN_DASK.items() if ".admin." in key or ".profile." in key}


def call_seconds(x: np.ndarray) -> float:
    """Log-normal, and fixed by the point, so that the baseline meets the very same times."""
    uniform = (int.from_bytes(hashlib.sha256(x.tobytes()).digest()[:6]) + 0.5) / 2**48
    return MEDIAN_SECONDS * math.exp(SIGMA * NormalDist().inv_cdf(uniform))


def slow_likelihood(x: np.ndarray) -> float:
    time.sleep(call_seconds(x))
    return -0.5 * float(x @ x)


def clocks() -> np.ndarray:
    """Wall time, and the CPU time of this process, which holds the controller and the scheduler."""
    return np.array([time.monotonic(), time.process_time()])


def row(method: str, result: amis_dist.Result, elapsed: np.ndarray, slots: int) -> str:
    (wall, cpu), calls = elapsed, result.n_evaluations
    busy = sum(map(call_seconds, result.samples)) / (slots * wall)
    return f"| {method} | {len(result.history)} | {calls:,} | {wall:.0f} s | {busy:.1%} | {1e3 * cpu / calls:.1f} ms |"


def run_amis(client: Client, **keywords: int) -> tuple[amis_dist.Result, np.ndarray]:
    prior = box_prior(np.full(NDIM, -10), np.full(NDIM, 10))
    with tempfile.TemporaryDirectory() as folder:
        began = clocks()
        result = amis_dist.run(
            slow_likelihood, prior, store=Path(folder, "run.zarr"), client=client, seed=1, progress=False, **keywords
        )
        elapsed = clocks() - began
        assert len(result.samples) == result.n_evaluations  # also reads them while the store exists
    return result, elapsed


def run_barriers(client: Client, result: amis_dist.Result) -> np.ndarray:
    ends = np.cumsum([iteration.size for iteration in result.history])
    began = clocks()
    for points in np.split(result.samples, ends[:-1]):
        client.gather(client.map(slow_likelihood, list(points), pure=False))
    return clocks() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=128)
    parser.add_argument("--target-ess", type=int, default=15_000)
    parser.add_argument("--quick", action="store_true", help="only the recommended settings")
    options = parser.parse_args()
    threads = math.ceil(options.slots / WORKER_PROCESSES)
    slots, size = threads * WORKER_PROCESSES, 4 * options.slots
    logging.getLogger("amis_dist").setLevel(logging.ERROR)
    dask.config.set(NO_MONITORS)
    cluster = LocalCluster(
        n_workers=WORKER_PROCESSES,
        threads_per_worker=threads,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )
    cases = [{"min_iteration_size": size, "lag": 3}, {}]
    print(
        f"| On {slots} slots | Iterations | Calls | Time | Busy | Controller's CPU a call |\n|---|---|---|---|---|---|"
    )
    with cluster, Client(cluster) as client:
        for keywords in cases[:1] if options.quick else cases:
            result, elapsed = run_amis(client, target_ess=options.target_ess, **keywords)
            settings = ", ".join(f"`{key} = {value}`" for key, value in keywords.items()) or "Default settings"
            print(row(settings, result, elapsed, slots), flush=True)
            if keywords is cases[0] and not options.quick:
                print(row("The same calls by `client.map`", result, run_barriers(client, result), slots), flush=True)


if __name__ == "__main__":
    main()
