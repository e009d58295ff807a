"""`amis-dist submit` on a real Slurm."""

import json
import os
import signal
import subprocess

import numpy as np
import pytest

import amis_dist
from tests.clusters.project import Project
from tests.clusters.support import wait_for
from tests.slurm.support import partition, queue

pytestmark = pytest.mark.slurm


def project_on_slurm(folder, cluster="", **options):
    return Project(folder, f'system = "slurm"\ninterface = "lo"\n{cluster}', **options)


def submit(project):
    return project.command("submit", "config.toml")[0].strip()


def wait_for_calls(project, calls, workers):
    def reached():
        status = project.status()
        assert queue("c"), project.log()
        return status.n_evaluations >= calls and status.n_workers == workers

    wait_for(reached)


def wait_for_the_end(project):
    wait_for(lambda: not queue(), seconds=600)
    return project.log()


def assert_same_as_a_local_run(project):
    project.command("run", "config.toml", "--store", "local.zarr", "--workers", "0")
    submitted, local = amis_dist.load(project.store), amis_dist.load(project.folder / "local.zarr")
    np.testing.assert_array_equal(submitted.samples, local.samples)
    np.testing.assert_array_equal(submitted.log_weights, local.log_weights)
    assert submitted.log_evidence == local.log_evidence
    assert submitted.ess >= 1000


def test_a_run_outlives_a_cancelled_worker_and_a_controller_restart_with_the_same_result(tmp_path):
    project = project_on_slurm(tmp_path, "min_jobs = 2\nmax_jobs = 2", limit=150)
    first = submit(project)
    wait_for_calls(project, 150, workers=2)
    assert "in use" in project.command("submit", "config.toml", status=1)[1]

    victim = min(queue("w"))
    subprocess.run(["scancel", victim], check=True)
    wait_for(lambda: victim not in (jobs := queue("w", "RUNNING")) and len(jobs) == 2)
    project.command("scale", "config.zarr", "3")
    project.allow(400)
    wait_for_calls(project, 400, workers=3)

    earlier = queue().keys()
    subprocess.run(["scancel", "--batch", "--signal=USR1", first], check=True)
    wait_for(lambda: not earlier & queue().keys())
    project.allow(600)
    wait_for_calls(project, 550, workers=3)  # the size that was asked for has outlived the controller

    project.allow()
    log = wait_for_the_end(project)
    assert log.count("Starting the controller") == 2 and log.endswith("The run has finished.\n")
    assert not list(tmp_path.rglob("*.pem")) and not list(tmp_path.rglob("oops"))
    assert_same_as_a_local_run(project)


def test_a_run_outlives_the_walltimes_of_its_controller_and_its_workers(tmp_path):
    project = project_on_slurm(tmp_path, 'walltime = "25s"\ncontroller_walltime = "55s"\nmax_jobs = 1', limit=0)
    submit(project)
    workers = set()

    def trickle():
        project.allow((project.folder / "calls").stat().st_size + 1)
        workers.update(queue("w", "RUNNING"))
        assert queue("c"), project.log()
        return "continues by itself" in project.log()

    wait_for(trickle, pause=0.3)
    assert len(workers) >= 2
    project.allow()
    assert wait_for_the_end(project).endswith("The run has finished.\n")
    assert_same_as_a_local_run(project)


@pytest.mark.parametrize("cluster", ['queue = "nonesuch"', 'queue = "nonesuch"\ncontroller_queue = "debug"'])
def test_a_wrong_partition_is_reported_on_the_login_node(tmp_path, cluster):
    output, errors = project_on_slurm(tmp_path, cluster).command("submit", "config.toml", status=1)
    assert "invalid partition specified: nonesuch" in errors
    assert not output and not queue()


def test_status_reports_a_controller_that_waits_in_the_queue(tmp_path):
    project = project_on_slurm(tmp_path)
    partition("DOWN")
    try:
        number = submit(project)
        status = json.loads(project.command("status", "config.zarr", "--json")[0])
        assert "already submitted" in project.command("submit", "config.toml", status=1)[1]
        subprocess.run(["scancel", number], check=True)
    finally:
        partition("UP")
    assert status["state"] == "waiting" and f"job {number} is in the queue" in status["detail"]


def test_a_failure_is_not_submitted_again(tmp_path):
    project = project_on_slurm(tmp_path)
    (project.folder / "broken").touch()
    submit(project)
    log = wait_for_the_end(project)
    assert "the model is broken" in log and log.count("Starting the controller") == 1


def test_a_call_longer_than_a_workers_life_is_an_error(tmp_path):
    project = project_on_slurm(tmp_path, 'walltime = "20s"\ncontroller_walltime = "1h"\nmax_jobs = 1', limit=0)
    submit(project)
    log = wait_for_the_end(project)
    assert "takes longer than a worker lives" in log and log.count("Starting the controller") == 1


def test_scancel_ends_the_run_for_good_and_submit_continues_it(tmp_path):
    project = project_on_slurm(tmp_path, "max_jobs = 1", limit=100)
    number = submit(project)
    wait_for_calls(project, 100, workers=1)
    subprocess.run(["scancel", number], check=True)
    assert "The job was cancelled" in wait_for_the_end(project)
    assert project.status().state == "stopped"
    project.allow()
    submit(project)
    assert wait_for_the_end(project).endswith("The run has finished.\n")


def test_a_controller_killed_in_its_job_leaves_no_job(tmp_path):
    project = project_on_slurm(tmp_path, "max_jobs = 1", limit=10)
    submit(project)
    wait_for_calls(project, 10, workers=1)
    os.kill(project.status().pid, signal.SIGKILL)
    assert "killed by signal 9" in wait_for_the_end(project)
