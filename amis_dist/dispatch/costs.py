"""What a call costs, and the size of task that follows from it."""

import math
from collections import deque

import numpy as np

_MEMORY = 200  # calls
_TASK_SECONDS = 0.5  # a hundred times what Dask spends on a task
_SHORTEST_TASK_SECONDS = 0.05
_TASKS_A_SECOND = 100  # a third of what one scheduler manages
_TASK_BYTES = 2_000_000
_SCALAR_OVERHEAD = 3e-5  # seconds a point, however cheap the likelihood
_VECTORIZED_OVERHEAD = 2e-6


class Costs:
    def __init__(self, ndim: int, vectorized: bool) -> None:
        self.mean: float | None = None  # seconds a point, lately
        self._n_seen = 0
        self._recent: deque[float] = deque(maxlen=_MEMORY)
        self._overhead = _VECTORIZED_OVERHEAD if vectorized else _SCALAR_OVERHEAD
        self._most_points = _TASK_BYTES // (8 * (ndim + 2))

    def observe(self, seconds: np.ndarray) -> None:
        if n := len(seconds):
            self._n_seen = min(self._n_seen, _MEMORY) + n
            self.mean = (self.mean or 0.0) + (float(seconds.sum()) - n * (self.mean or 0.0)) / self._n_seen
            self._recent.extend(seconds[-_MEMORY:].tolist())

    def slow_call(self) -> float:
        """Seconds within which nearly every point is done."""
        return 1.2 * sorted(self._recent)[int(0.95 * len(self._recent))] if self._recent else 0.0

    def task_seconds(self, slots: int) -> float:
        return max(_TASK_SECONDS, slots / _TASKS_A_SECOND)

    def task_size(self, n_queued: int, slots: int) -> int:
        """Points for the next task. Tasks shrink as the queue empties, so that the slots finish together."""
        if self.mean is None:
            return 1
        cost = self.mean + self._overhead
        share = max(math.ceil(n_queued / (2 * slots)), _SHORTEST_TASK_SECONDS / cost)
        return max(1, int(min(share, self.task_seconds(slots) / cost, self._most_points)))

    def tasks_per_slot(self) -> int:
        """A second task hides the round trip. Behind a slow call, though, it would wait while other slots idle."""
        return 2 if self.mean is not None and max(self.mean, self.slow_call()) < 0.2 else 1
