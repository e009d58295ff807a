"""The program of a local worker: one Dask worker with one thread, which ends when the controller does."""

import asyncio
import gc
import logging
import os
import select
import shutil
import threading
from pathlib import Path

from amis_dist.clusters.tuning import LEAN_DASK, LOOPBACK, LOOPBACK_HTTP


def main(scheduler: str, name: str, folder: str, controller_pid: str) -> None:
    """Standard input is the lifeline: a pipe that the controller holds open and never writes to."""
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    watcher = threading.Thread(target=_follow_controller, args=(lifeline, int(controller_pid), folder), daemon=True)
    watcher.start()
    try:
        asyncio.run(_serve(scheduler, name, Path(folder)))
    finally:
        watcher.join(0.2)  # if the scheduler went because the controller died, there is tidying to do
    os._exit(0)  # a normal exit would wait for a call that is still running


def _follow_controller(lifeline: int, controller_pid: int, folder: str) -> None:
    # A process forked by the controller inherits the pipe and may outlive it, hence the look at the parent too.
    while not select.select([lifeline], [], [], 1)[0] and os.getppid() == controller_pid:
        pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(scheduler: str, name: str, folder: Path) -> None:
    # Imported late, so that the lifeline is watched during the second that this takes.
    import dask
    from distributed import Worker

    from amis_dist.clusters.keys import read_keys

    dask.config.set(LEAN_DASK)
    logging.disable()  # standard error is shown to the user, and is for the likelihood
    worker = await Worker(
        scheduler,
        name=name,
        nthreads=1,
        host=LOOPBACK,
        dashboard_address=LOOPBACK_HTTP,
        security=read_keys(folder),
        local_directory=str(folder),
        memory_limit=0,
    )
    gc.freeze()  # spares every later collection a walk through all the imported modules
    await worker.finished()
