"""The CPU time and peak memory of a run's processes, by role. Linux only."""

import re
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Self

import psutil

CONTROLLER, WORKERS, EVALUATORS = "controller", "workers", "evaluators"


class Usage:
    """Watches this process, its children (Dask workers) and theirs (which call the likelihood)."""

    def __init__(self, interval: float = 0.5) -> None:
        self._interval = interval
        self._seen: dict[int, tuple[str, float, int]] = {}  # role, CPU seconds, peak bytes
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch)
        self._own_seconds = 0.0

    def __enter__(self) -> Self:
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._watcher.join()

    def cpu_seconds(self) -> Counter[str]:
        """So far, for all the processes of each role. What watching them costs is left out."""
        totals: Counter[str] = Counter({CONTROLLER: -self._own_seconds})
        for role, seconds, _ in self._look():
            totals[role] += seconds
        return totals

    def peak_bytes(self) -> dict[str, int]:
        """Of the largest process of each role, as the kernel recorded it."""
        seen = self._look()
        return {role: max(peak for other, _, peak in seen if other == role) for role, _, _ in seen}

    def _watch(self) -> None:
        while not self._done.wait(self._interval):
            self._look()
            self._own_seconds = time.thread_time()

    def _look(self) -> list[tuple[str, float, int]]:
        me = psutil.Process()
        with self._lock:
            for process in [me, *me.children(recursive=True)]:
                with suppress(psutil.Error, OSError):
                    role = CONTROLLER if process == me else WORKERS if process.ppid() == me.pid else EVALUATORS
                    if peak := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text()):
                        self._seen[process.pid] = role, sum(process.cpu_times()[:2]), 1024 * int(peak[1])
            return list(self._seen.values())
