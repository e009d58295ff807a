import json
import socket
import threading
from contextlib import closing

import pytest
from distributed import Client, LocalCluster

from amis_dist.clusters import ClusterConfig, attach_client, connect, open_cluster
from amis_dist.clusters.keys import CERTIFICATE, KEY, read_keys, write_keys
from amis_dist.errors import ClusterError, InputError
from tests.clusters.support import tend_until


def users_cluster(**options):
    defaults = {"n_workers": 1, "threads_per_worker": 1, "protocol": "tcp://", "scheduler_port": 0}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return LocalCluster(processes=False, **loopback, **defaults | options)


@pytest.fixture(scope="module")
def theirs():
    with users_cluster() as cluster:
        yield cluster


def test_the_users_client_is_left_open_and_its_cluster_can_be_resized():
    with users_cluster(n_workers=0) as theirs, Client(theirs, set_as_default=False) as client:
        cluster = attach_client(client)
        assert "has no workers" in cluster.tend(1, None)
        cluster.resize(1)
        tend_until(cluster, lambda reason: reason is None)
        cluster.close()
        assert client.submit(abs, -3).result() == 3
    with pytest.raises(ClusterError, match="closed"):
        cluster.tend(1, None)
    with pytest.raises(InputError, match="not connected"):
        attach_client(client)


def test_something_other_than_a_client_gets_the_mend(theirs):
    with pytest.raises(InputError, match=r"Pass Client\(cluster\)"):
        attach_client(theirs)
    with pytest.raises(InputError, match=r"Pass Client\('tcp://"):
        attach_client(theirs.scheduler_address)


@pytest.mark.parametrize("prefix", ["tcp://", ""])
def test_an_address_is_used_and_its_workers_survive(theirs, prefix, caplog):
    with closing(connect(prefix + theirs.scheduler_address.removeprefix("tcp://"))) as cluster:
        assert cluster.client.submit(abs, -3).result() == 3
        cluster.resize(5)
    assert "Cannot resize" in caplog.text
    assert len(theirs.scheduler.workers) == 1


def test_a_scheduler_file_is_awaited(theirs, tmp_path):
    text = json.dumps({"type": "Scheduler", "address": theirs.scheduler_address})
    threading.Timer(0.3, (tmp_path / "scheduler.json").write_text, [text]).start()
    config = ClusterConfig.from_table({"scheduler_file": "scheduler.json"}, tmp_path)
    with closing(open_cluster(config, tmp_path / "logs")) as cluster:
        assert cluster.client.submit(abs, -3).result() == 3
    assert not (tmp_path / "logs").exists()


@pytest.mark.parametrize(("content", "words"), [(None, "did not appear"), ("[1]", "JSON with"), ("", "JSON with")])
def test_a_bad_scheduler_file_is_named(tmp_path, content, words):
    if content is not None:
        (tmp_path / "s.json").write_text(content)
    with pytest.raises(ClusterError, match=f"s.json.*{words}"):
        connect(tmp_path / "s.json", timeout=0.1)


def test_a_scheduler_that_is_not_there_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"Cannot connect to a Dask scheduler at {address}"):
            connect(address, timeout=0.3)


def test_a_scheduler_with_tls_needs_its_files(tmp_path):
    write_keys(tmp_path)
    with users_cluster(protocol="tls://", security=read_keys(tmp_path)) as theirs:
        with pytest.raises(ClusterError, match="needs keys"):
            connect(theirs.scheduler_address)
        table = {"tls_ca_file": CERTIFICATE, "tls_cert": CERTIFICATE, "tls_key": KEY}
        config = ClusterConfig.from_table(table, tmp_path).with_scheduler(theirs.scheduler_address)
        with closing(open_cluster(config, tmp_path)) as cluster:
            assert cluster.client.submit(abs, -3).result() == 3
        (tmp_path / KEY).unlink()
        with pytest.raises(ClusterError, match=r"tls_key .* not a file"):
            open_cluster(config, tmp_path)
