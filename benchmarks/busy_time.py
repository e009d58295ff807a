"""How busy a large cluster is kept when call times vary: python -m benchmarks.busy_time

The cluster is simulated by a few workers with many threads, and calls sleep for a log-normal time (median 2 s, sigma
0.7). Busy time is the total of those sleeps over slots × the run's time, from the call of `run` to its return.
It is given a second time from the moment when every slot has begun a call, since here the slots' Python processes
queue for a few cores in order to start, whereas on a real cluster each has its own.
The baseline sends the same calls, in the same iterations, through `client.map`, and waits for each iteration.
It takes about half an hour, nearly all of it asleep.
"""

import argparse
import hashlib
import logging
import math
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import NormalDist

import dask
import numpy as np
from distributed import Client, LocalCluster

import amis_dist
from amis_dist.clusters.tuning import LEAN_DASK, LOOPBACK, LOOPBACK_HTTP
from benchmarks.in_memory import box_prior

MEDIAN_SECONDS, SIGMA = 2.0, 0.7
NDIM = 5
WORKER_PROCESSES = 4
# Dask's profiler samples every thread, which costs little with one thread a core and a lot in this simulation.
NO_MONITORS = {key: value for key, value in LEAN_DASK.items() if ".admin." in key or ".profile." in key}


class SlowLikelihood:
    """Logs each call. Its time is fixed by the point, so that the baseline meets the very same times."""

    def __init__(self, log: Path) -> None:
        self.log = log

    def __call__(self, x: np.ndarray) -> float:
        uniform = (int.from_bytes(hashlib.sha256(x.tobytes()).digest()[:6]) + 0.5) / 2**48
        seconds = MEDIAN_SECONDS * math.exp(SIGMA * NormalDist().inv_cdf(uniform))
        with self.log.open("a") as log:
            log.write(f"{threading.get_native_id()} {time.time()} {seconds}\n")
        time.sleep(seconds)
        return -0.5 * float(x @ x)


@contextmanager
def measured(label: str, slots: int) -> Iterator[SlowLikelihood]:
    """Prints a row of the table for the calls made within."""
    with tempfile.NamedTemporaryFile() as log:
        began, cpu = time.time(), time.process_time()
        yield SlowLikelihood(Path(log.name))
        ended, cpu = time.time(), time.process_time() - cpu
        slot, starts, seconds = np.loadtxt(log.name).T
    all_started = max(starts[slot == each].min() for each in np.unique(slot))

    def busy(since: float) -> float:
        return float(np.clip(starts + seconds - since, 0, seconds).sum()) / (slots * (ended - since))

    cells = [label, f"{len(starts):,}", f"{ended - began:.0f} s", f"{busy(began):.1%}", f"{busy(all_started):.1%}"]
    print("| " + " | ".join(cells) + f" | {1e3 * cpu / len(starts):.1f} ms |", flush=True)


def run_amis(client: Client, slots: int, **keywords: int) -> amis_dist.Result:
    prior = box_prior(np.full(NDIM, -10), np.full(NDIM, 10))
    label = ", ".join(f"`{key} = {value}`" for key, value in keywords.items()) or "Default settings"
    with measured(label, slots) as likelihood:
        return amis_dist.run(likelihood, prior, client=client, seed=1, progress=False, **keywords)


def run_barriers(client: Client, slots: int, result: amis_dist.Result) -> None:
    ends = np.cumsum([iteration.size for iteration in result.history])
    with measured("The same calls by `client.map`, with barriers", slots) as likelihood:
        for points in np.split(result.samples, ends[:-1]):
            client.gather(client.map(likelihood, list(points), pure=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=128)
    parser.add_argument("--target-ess", type=int, default=20_000)
    parser.add_argument("--quick", action="store_true", help="only the first row, which takes ten minutes")
    options = parser.parse_args()
    threads = math.ceil(options.slots / WORKER_PROCESSES)
    slots = threads * WORKER_PROCESSES
    logging.getLogger("amis_dist").setLevel(logging.ERROR)
    dask.config.set(NO_MONITORS)
    cluster = LocalCluster(
        n_workers=WORKER_PROCESSES,
        threads_per_worker=threads,
        host=LOOPBACK,
        scheduler_port=0,
        dashboard_address=LOOPBACK_HTTP,
        worker_dashboard_address=LOOPBACK_HTTP,
        silence_logs=logging.CRITICAL,
    )
    print(f"Load average before the start: {os.getloadavg()[0]:.1f}\n")
    print(f"| On {slots} slots | Calls | Time | Busy | Once all have started | Controller's CPU a call |")
    print("|---" * 6 + "|", flush=True)
    with cluster, Client(cluster) as client:
        result = run_amis(client, slots, target_ess=options.target_ess, min_iteration_size=4 * slots, lag=3)
        if not options.quick:
            run_barriers(client, slots, result)
            run_amis(client, slots)


if __name__ == "__main__":
    main()
