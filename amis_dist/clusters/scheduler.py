"""A Dask scheduler in a thread of the controller, with a client and a record of who has joined."""

import resource
import threading
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, SchedulerPlugin
from distributed.security import Security
from distributed.utils import LoopRunner

from amis_dist.clusters.quiet import quiet_dask
from amis_dist.clusters.tuning import LEAN_DASK, LOOPBACK_HTTP, MESSAGES_KEPT

_FILES_PER_WORKER = 6
_HEARTBEATS_A_SECOND = 20
_config_lock = threading.Lock()  # Dask's config is global, so overlapping changes would restore each other's values


class Roster(SchedulerPlugin):
    """Which workers have joined and left, by name. The scheduler's thread writes it; any thread may read it."""

    name = "amis-dist-roster"

    def __init__(self) -> None:
        self.present: dict[str, str] = {}  # name to address; replaced whole, so that readers need no lock
        self.joined: set[str] = set()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        self.present = {**self.present, name: worker}
        self.joined.add(name)

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        self.present = {name: address for name, address in self.present.items() if address != worker}

    def has_left(self, name: str) -> bool:
        return name in self.joined and name not in self.present


class _CalmScheduler(Scheduler):
    """Does less while idle. A dead worker is noticed by its closed connection, so heartbeats can be rare."""

    def heartbeat_worker(self, **report: Any) -> dict[str, Any]:  # type: ignore[override]
        seconds = min(max(len(self.workers) / _HEARTBEATS_A_SECOND, 5), 60)
        return super().heartbeat_worker(**report) | {"heartbeat-interval": seconds}

    def start_periodic_callbacks(self) -> None:
        for unused in ("idle-timeout", "no-workers-timeout"):
            self.periodic_callbacks.pop(unused, None)
        super().start_periodic_callbacks()


class _ShortMemory(SchedulerPlugin):
    """A worker's connection is made after our Dask settings have been put back, so it needs this one by hand."""

    name = "amis-dist-short-memory"

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        if stream := scheduler.stream_comms.get(worker):
            stream.recent_message_log = deque(maxlen=MESSAGES_KEPT)


def allow_connections(workers: int) -> None:
    """Raise the limit on open files if need be: the usual 1,024 would run out at some 300 workers."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = 256 + _FILES_PER_WORKER * workers
    if 0 <= soft < needed:  # no limit is -1
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))


class OwnScheduler:
    """Listens on a free port of `host` or `interface`. It has its own event loop, so it works in a notebook too.

    Dask always opens an HTTP port. Unless `dashboard` gives its address, that port is on loopback and serves nothing.
    """

    def __init__(
        self,
        scratch: Path,
        security: Security | None,
        *,
        host: str | None = None,
        interface: str | None = None,
        port: int = 0,
        contact_address: str | None = None,
        dashboard: str | None = None,
    ) -> None:
        self.roster = Roster()
        security = security or Security(require_encryption=False)
        settings: dict[str, Any] = dict(LEAN_DASK)
        if not dashboard:
            settings["distributed.scheduler.http.routes"] = []

        async def start() -> Scheduler:
            return await _CalmScheduler(
                host=host,
                interface=interface,
                port=port,
                protocol="tls" if security.require_encryption else "tcp",
                contact_address=contact_address,
                security=security,
                dashboard=bool(dashboard),
                dashboard_address=dashboard or LOOPBACK_HTTP,
                local_directory=str(scratch),
                plugins=[self.roster, _ShortMemory()],
            )

        with ExitStack() as stack, _config_lock, dask.config.set(settings):
            stack.enter_context(quiet_dask())
            runner = LoopRunner(asynchronous=False)
            runner.start()
            stack.callback(runner.stop)
            scheduler = runner.run_sync(start)
            stack.callback(runner.run_sync, scheduler.close)
            self.client = Client(scheduler.address, loop=runner.loop, security=security, set_as_default=False)
            stack.callback(self.client.close)
            self.address: str = scheduler.contact_address or scheduler.address
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()
