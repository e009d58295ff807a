import contextlib
import math
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from amis_dist.cli.options import Keyword, config_argument, examples
from amis_dist.cli.output import reserved_stdout, show, tell
from amis_dist.errors import LikelihoodError, StoreError
from amis_dist.present.text import aligned, counted, printable, rough_duration
from amis_dist.units import format_duration

if TYPE_CHECKING:
    from amis_dist.cli.trial import Trial
    from amis_dist.clusters import ClusterConfig
    from amis_dist.config import Job

Rows = list[list[str]]
_TOLERABLE_NOISE = 1.5


@click.command(epilog=examples("amis-dist check config.toml", "amis-dist check config.toml --calls 0"))
@config_argument
@click.option("--calls", type=click.IntRange(0, 10**6), default=20, metavar="N", help="At most N calls. Default: 20.")
@click.option(
    "--max-time", type=Keyword("max_time"), default="60s", metavar="TIME", help="Start no call later. Default: 60s."
)
def check(config_path: Path, calls: int, max_time: object) -> None:
    """Validate a config and estimate a run's cost.

    It loads the model, times a few calls on this machine and measures their noise. It writes no store and submits no
    job. With --calls 0 it only validates.
    """
    from amis_dist import clusters
    from amis_dist.cli.calls import open_likelihood
    from amis_dist.cli.trial import first_points, try_likelihood
    from amis_dist.config import load_config, load_job
    from amis_dist.config.origin import recorded_pilot

    config = load_config(config_path)
    cluster = config.cluster_config()
    with reserved_stdout() as results, contextlib.chdir(config.folder):
        job = load_job(config)
        points = first_points(job, max(calls, 1))
        show("\n".join(aligned(_setting_rows(job, cluster))), results)
        for warning in getattr(job.log_likelihood, "warnings", []) if "python" not in config.likelihood else []:
            tell(f"Warning: {warning}")
        if calls:
            job = job.after_pilot(recorded_pilot(config.store))
            with open_likelihood(job, isolate=job.settings.workers != 0) as call_at:
                seconds = max_time if isinstance(max_time, float) else math.inf
                trial = try_likelihood(job, call_at, points, calls, seconds)
            _judge_failures(job, trial, config_path)
            show("\n".join(["", *aligned(_trial_rows(job, trial) + _cost_rows(job, trial, cluster))]), results)
            for warning in _doubts(job, trial, cluster):
                tell(f"Warning: {warning}")
    clusters.check_cluster(cluster)  # last, so that a machine with no batch system still gives the estimate
    show(f"\n{printable(str(config_path))} is valid.", results)


def _setting_rows(job: "Job", cluster: "ClusterConfig") -> Rows:
    rows = [["prior" if number == 0 else "", prior] for number, prior in enumerate(_prior_lines(job))]
    slots = _slots(job, cluster)
    place = cluster.system or cluster.scheduler or cluster.scheduler_file or "this machine"
    rows += [["workers", f"{'up to ' if cluster.system else ''}{slots:,} on {place}" if slots else f"those of {place}"]]
    rows += [["store", f"{job.config.store} ({_store_state(job.config.store)})"]]
    return [[label, printable(value)] for label, value in rows]


def _prior_lines(job: "Job") -> list[str]:
    """Each prior as numbers, in which a mistaken scale or parametrisation shows."""
    import numpy as np

    if not isinstance(job.prior, Mapping):
        return [f"joint, over {', '.join(job.space.names)}"]
    quantiles = job.space.from_unit(np.tile([[0.025], [0.5], [0.975]], job.space.ndim))
    return aligned(
        [
            [printable(name), f"median {median:.6g}", f"95% from {low:.6g} to {high:.6g}"]
            for name, (low, median, high) in zip(job.space.names, quantiles.T, strict=True)
        ]
    )


def _slots(job: "Job", cluster: "ClusterConfig") -> int | None:
    """How many calls can run at once, if the config tells."""
    from amis_dist.clusters import usable_cores

    if cluster.is_local:
        return usable_cores() if job.settings.workers is None else max(job.settings.workers, 1)
    return cluster.max_jobs * (cluster.workers_per_job or 1) if cluster.system else None


def _store_state(store: Path) -> str:
    from amis_dist.store import read_status
    from amis_dist.store.header import is_vacant

    if not is_vacant(store):
        status = read_status(store)
        return f"{status.state}, with {counted(status.n_evaluations, 'call')}; a run checks that it holds this problem"
    nearest = next(folder for folder in (store, *store.parents) if folder.exists())
    if not os.access(nearest, os.W_OK):
        raise StoreError(f"the store {store} cannot be created, as {nearest} is not writable")
    return "new"


def _judge_failures(job: "Job", trial: "Trial", config_path: Path) -> None:
    if not trial.failures:
        return
    first = trial.failures[0]
    point = [f"{name}={value!r}" for name, value in first.point.items()]
    replay = shlex.join(["amis-dist", "evaluate", str(config_path), *point, "--seed", str(first.seed)])
    share = f"{len(trial.failures)} of {counted(len(trial.seconds), 'call')} failed"
    if job.settings.on_error == "reject" and trial.values:
        tell(f"Warning: {share}, and a run would give them zero weight. In the first, {first.message}:\n  {replay}")
    else:
        raise LikelihoodError(f"{share}. In the first, {first.message}\n{first.detail}\nTo replay it:\n  {replay}")


def _noise(job: "Job", trial: "Trial") -> float | None:
    """A pilot measured it where the posterior lies, which the best of a few draws may be far from."""
    return job.pilot["spread"] if job.pilot else trial.noise


def _trial_rows(job: "Job", trial: "Trial") -> Rows:
    noise = _noise(job, trial)
    if noise is None:
        noise_text = "not measured: raise --calls or --max-time"
    elif job.pilot:
        noise_text = f"sd {noise:.2g} near the posterior, with {job.pilot['histories']:,} histories"
    else:
        noise_text = f"sd {noise:.2g} at the best of these points" if noise else "none"
    slowest = format_duration(max(trial.warm_seconds))
    timing = "a point, in a block" if trial.seconds_in_block else f"on average, and {slowest} at most"
    return [
        [
            "log likelihood",
            f"from {min(trial.values):.6g} to {max(trial.values):.6g} at {counted(len(trial.values), 'point')}",
        ],
        ["one call", f"{format_duration(trial.seconds_per_call)} {timing}"],
        ["noise", noise_text],
    ]


def _cost_rows(job: "Job", trial: "Trial", cluster: "ClusterConfig") -> Rows:
    from amis_dist.cli.trial import estimate_calls

    calls = estimate_calls(job, _noise(job, trial) or 0.0)

    def span(seconds_per_call: float) -> str:
        return " to ".join(dict.fromkeys(rough_duration(n * seconds_per_call) for n in calls))

    cost = f"about {span(trial.seconds_per_call)} of likelihood time"
    if (slots := _slots(job, cluster) or 1) > 1:
        cost += f", or {span(trial.seconds_per_call / slots)} on {slots:,} workers"
    needed = (
        f"{calls[0]:,}"
        if calls[0] == calls[1]
        else f"about {calls[0]:,} (an easy posterior) to {calls[1]:,} (a hard one)"
    )
    return [["calls needed", needed], ["estimated cost", cost]]


def _doubts(job: "Job", trial: "Trial", cluster: "ClusterConfig") -> list[str]:
    doubts = []
    if max(trial.values) == -math.inf:
        doubts.append("the likelihood is zero at every point tried. Narrow the prior, or give the sampler a `start`.")
    if trial.is_repeatable is False:
        doubts.append(
            "one point and seed gave two values. Take all randomness from `rng` (or {seed}), or else a seed will not "
            "give one answer, and resuming will need --no-check-likelihood."
        )
    if (_noise(job, trial) or 0) > _TOLERABLE_NOISE:
        doubts.append(
            "noise divides the ESS by exp(sd²). If it is as large near the posterior, spend more on each call, "
            "until the sd is about 1."
        )
    if cluster.walltime and max(trial.seconds) > cluster.walltime / 2:
        doubts.append("a call took over half of a worker's walltime. Raise `walltime` under [cluster].")
    return doubts
