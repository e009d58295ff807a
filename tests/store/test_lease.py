import json
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from amis_dist.errors import StoreError
from amis_dist.store import lease
from amis_dist.store.lease import Lease


def claim_from_elsewhere(store, age):
    path = store / "live" / "controller-other.json"
    path.parent.mkdir()
    path.write_text(json.dumps({"host": "node17", "pid": os.getpid(), "process_table": "node17"}))
    os.utime(path, (time.time() - age,) * 2)
    return path


def test_a_second_controller_is_refused_until_the_first_leaves(tmp_path):
    first = Lease(tmp_path)
    with pytest.raises(StoreError, match=f"in use by another controller .process {os.getpid()}"):
        Lease(tmp_path)
    first.check()
    first.release()
    Lease(tmp_path).release()
    assert not list((tmp_path / "live").iterdir())


def test_of_controllers_that_start_together_one_wins(tmp_path):
    barrier = threading.Barrier(4)

    def attempt(_):
        barrier.wait()
        try:
            return Lease(tmp_path)
        except StoreError:
            return None

    with ThreadPoolExecutor(4) as pool:
        winners = list(filter(None, pool.map(attempt, range(4))))
    assert len(winners) == 1
    winners[0].release()


def test_a_copy_of_a_live_store_is_free(tmp_path):
    (tmp_path / "run").mkdir()
    held = Lease(tmp_path / "run")
    copy = Lease(shutil.copytree(tmp_path / "run", tmp_path / "copy"))
    assert [claim.path.stem for claim in lease.claims(tmp_path / "copy")] == [copy.name]
    for each in (held, copy):
        each.release()


def test_a_reused_process_number_does_not_block(tmp_path):
    old = Lease(tmp_path)
    (claim,) = lease.claims(tmp_path)
    claim.path.write_text(json.dumps({**claim.holder, "started": claim.holder["started"] - 100}))
    new = Lease(tmp_path)
    with pytest.raises(StoreError, match="taken over"):
        old.check()
    for each in (old, new):
        each.release()


@pytest.mark.parametrize("age", [lease.STALE_SECONDS - 1, 3600])
def test_a_silent_controller_on_another_host_is_replaced(tmp_path, age):
    path = claim_from_elsewhere(tmp_path, age)
    Lease(tmp_path).release()
    assert not path.exists()


def test_a_beating_controller_on_another_host_is_respected(tmp_path):
    path, done = claim_from_elsewhere(tmp_path, 0), threading.Event()

    def beat():
        while not done.wait(0.1):
            os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        with pytest.raises(StoreError, match="on node17"):
            Lease(tmp_path)
    finally:
        done.set()
