"""Helpers for tests that use real clusters."""

import time

import psutil


def wait_for(condition, seconds=240, pause=0.1):
    """The first true value of `condition()`. The limit is generous, because the machine may be busy."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {condition}"
        time.sleep(pause)
    return value


def tend_until(cluster, condition, pending_calls=1, seconds_per_call=None):
    """Tend the cluster, as the dispatcher does, until `condition(reason for waiting)` holds."""
    return wait_for(lambda: condition(cluster.tend(pending_calls, seconds_per_call)))


def tend_until_workers(cluster, count, **load):
    tend_until(cluster, lambda _: len(cluster.client.nthreads()) == count, **load)


def listening_hosts(pids):
    sockets = (each for pid in pids for each in psutil.Process(pid).net_connections("inet"))
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}
