"""What workers write: the last words of one that failed, and what likelihoods print on local ones."""

import os
import sys
import textwrap
from contextlib import suppress
from pathlib import Path

_MAX_LOG_BYTES = 10_000_000
_MAX_LINE_BYTES = 65_536


def log_tail(path: Path, lines: int = 15) -> str:
    """The end of a log, indented for an error message; empty if there is none."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 8192))
            text = file.read().decode(errors="replace")
    except OSError:
        return ""
    return textwrap.indent("\n".join(text.strip().splitlines()[-lines:]), "    ")


class LogRelay:
    """Copies a growing log to standard error, in whole lines so that several workers' lines do not mix.

    A file and not a pipe: a worker must never block because the controller is slow to read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._position = 0
        self._partial_line = b""

    def relay(self, *, is_last: bool = False) -> None:
        with suppress(OSError), self.path.open("rb+") as file:
            file.seek(self._position)
            self._partial_line += file.read()
            self._position = file.tell()
            if self._position > _MAX_LOG_BYTES:
                self._position = file.truncate(0)
        lines, line_end, rest = self._partial_line.rpartition(b"\n")
        if rest and (is_last or len(rest) > _MAX_LINE_BYTES):
            lines, line_end, rest = self._partial_line, b"\n", b""
        self._partial_line = rest
        if line_end and sys.stderr:
            with suppress(OSError, ValueError):  # a closed terminal must not end the run
                print(lines.decode(errors="replace"), file=sys.stderr, flush=True)
