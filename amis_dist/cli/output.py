"""Which stream gets what: results on standard output, and everything else on standard error."""

import json
import logging
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from amis_dist.present.text import printable

EXIT_FAILED = 1


def tell(message: str) -> None:
    """A message on standard error, looked up each time because the progress bar replaces it."""
    with suppress(OSError):
        print(printable(message, keep="\n\t"), file=sys.stderr, flush=True)


def show(result: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(result.encode(encoding, errors="backslashreplace").decode(encoding), file=stream, flush=True)


def to_json(value: Any) -> str:
    """Strict JSON, in which NaN is null and the infinities are "Infinity" and "-Infinity"."""
    return json.dumps(_strict(value), allow_nan=False)


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


@contextmanager
def reserved_stdout() -> Iterator[TextIO]:
    """A stream for the results, while whatever else is printed, by a model or a child process, goes to standard error.

    The descriptor is never given back, as C and Fortran libraries flush their buffers only when the process ends.
    """
    results = sys.stdout
    if sys.__stdout__ is not None and results is sys.__stdout__:
        sys.__stdout__.flush()
        results = os.fdopen(os.dup(1), "w", encoding=sys.__stdout__.encoding)
        os.dup2(2, 1)
    with redirect_stdout(sys.stderr):
        yield results


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(("Warning: " if record.levelno == logging.WARNING else "") + self.format(record))


@contextmanager
def log_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("amis_dist"), _StderrHandler()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False  # or a model that configures logging would double each line
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
