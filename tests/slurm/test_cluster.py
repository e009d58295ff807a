"""Worker jobs on a real Slurm."""

import os
import subprocess
import sys
from contextlib import closing

import psutil
import pytest
from distributed import Client
from distributed.security import Security

from amis_dist.clusters import ClusterConfig, open_cluster
from amis_dist.errors import ClusterError
from tests.clusters.support import listening_hosts, tend_until, tend_until_workers, wait_for
from tests.slurm.support import partition, queue

pytestmark = pytest.mark.slurm


def cluster_in(folder, **table):
    config = ClusterConfig.from_table({"system": "slurm", "interface": "lo", **table}, folder)
    return closing(open_cluster(config, folder / "logs"))


def test_a_client_without_the_keys_is_refused(tmp_path):
    with cluster_in(tmp_path) as cluster:
        tend_until_workers(cluster, 1)
        ((worker, pid),) = cluster.client.run(os.getpid).items()
        assert listening_hosts([os.getpid(), pid]) == {"127.0.0.1"}
        scheduler = cluster.client.scheduler.address
        for address, security in [
            (scheduler.replace("tls://", "tcp://"), None),
            (scheduler, Security.temporary()),
            (worker, Security.temporary()),
        ]:
            with pytest.raises(OSError):
                Client(address, security=security, timeout=2, set_as_default=False)
        with Client(scheduler, security=cluster.client.security, set_as_default=False) as with_keys:
            assert with_keys.submit(os.getenv, "SLURM_JOB_ID").result() in queue("w")
    wait_for(lambda: not queue())


def test_a_wrong_partition_fails_at_once_in_slurms_words(tmp_path):
    with pytest.raises(ClusterError, match="invalid partition specified: nonesuch"):
        cluster_in(tmp_path, queue="nonesuch")
    assert not any((tmp_path / "logs").iterdir())


def test_a_walltime_past_the_partitions_limit_is_an_error_and_not_a_wait(tmp_path):
    with cluster_in(tmp_path, queue="short", walltime="1h") as cluster, pytest.raises(ClusterError, match="TimeLimit"):
        tend_until_workers(cluster, 1)
    assert not queue()


def test_jobs_that_die_at_start_up_are_reported_with_their_log(tmp_path):
    setup = ["echo 'module gcc/99 is unknown' >&2", "exit 1"]
    with cluster_in(tmp_path, setup=setup) as cluster, pytest.raises(ClusterError, match="module gcc/99 is unknown"):
        tend_until_workers(cluster, 1)


def test_jobs_follow_the_work_and_waiting_is_explained(tmp_path):
    partition("DOWN")
    try:
        with cluster_in(tmp_path, max_jobs=3) as cluster:
            tend_until(cluster, lambda reason: reason == "1 job in the queue (PartitionDown)", 100, 0.001)
            tend_until(cluster, lambda reason: reason == "3 jobs in the queue (PartitionDown)", 100, 60)
            assert len(queue("w")) == 3
    finally:
        partition("UP")
    assert not queue()


def test_a_killed_controller_leaves_no_job_once_the_next_one_starts(tmp_path):
    code = (
        "import sys, time; from pathlib import Path; from amis_dist.clusters import ClusterConfig, open_cluster\n"
        "config = ClusterConfig.from_table({'system': 'slurm', 'interface': 'lo'}, Path())\n"
        "cluster = open_cluster(config, Path('logs')); cluster.client.wait_for_workers(1); print(flush=True)\n"
        "sys.stdin.readline(); cluster.resize(2); time.sleep(1000)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    try:
        with psutil.Popen([sys.executable, "-c", code], cwd=tmp_path, bufsize=0, **pipes) as controller:
            controller.stdout.readline()
            partition("DOWN")
            controller.stdin.write(b"\n")
            (orphan,) = wait_for(lambda: queue(state="PENDING"))
            controller.kill()
        wait_for(lambda: list(queue()) == [orphan])  # the running job leaves by itself
        with cluster_in(tmp_path):
            assert orphan not in queue()
    finally:
        partition("UP")
