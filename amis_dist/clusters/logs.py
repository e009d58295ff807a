"""The last words of a worker that failed."""

import os
import textwrap
from pathlib import Path


def log_tail(path: Path, lines: int = 15) -> str:
    """The end of a log, indented for an error message; empty if there is none."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 8192))
            text = file.read().decode(errors="replace")
    except OSError:
        return ""
    return textwrap.indent("\n".join(text.strip().splitlines()[-lines:]), "    ")
