"""Silence Dask's logs while a cluster of ours is open: it reports each lost worker as an error, and that is routine."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application")

_lock = threading.Lock()
_open_clusters = 0
_levels: dict[str, int] = {}


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Mute Dask, unless our own logger is set to debug. The levels come back when the last user leaves."""
    global _open_clusters
    with _lock:
        if not _open_clusters and not logging.getLogger("amis_dist").isEnabledFor(logging.DEBUG):
            for name in _LOGGERS:
                _levels[name] = logging.getLogger(name).level
                logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        _open_clusters += 1
    try:
        yield
    finally:
        with _lock:
            _open_clusters -= 1
            while _levels and not _open_clusters:
                name, level = _levels.popitem()
                logging.getLogger(name).setLevel(level)
