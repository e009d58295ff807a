"""Write a file whole or not at all, and never over somebody else's."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from amis_dist.errors import AmisError

StrPath = str | os.PathLike[str]


def head_of(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(2**20).decode(errors="replace")


def require_writable(path: Path, is_ours: Callable[[Path], bool], overwrite: bool) -> None:
    if path.is_dir():
        raise AmisError(f"{path} is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise AmisError(f"{path} cannot be written, as there is no folder {path.parent}.")
    if not overwrite and path.is_file() and path.stat().st_size and not is_ours(path):
        raise AmisError(
            f"{path} exists, and is not an earlier export of this kind. "
            "Choose another name, or replace it with --force (in Python, overwrite=True)."
        )


@contextmanager
def replacing(destination: StrPath, is_ours: Callable[[Path], bool], overwrite: bool) -> Iterator[Path]:
    """A path to write to, which takes the destination's place once it is complete."""
    path = Path(destination).expanduser()
    require_writable(path, is_ours, overwrite)
    if path.exists() and not path.is_file():  # a pipe or a device, such as /dev/stdout
        yield path
        return
    real = path.resolve()
    partial = real.with_name(f".amis-{secrets.token_hex(4)}.partial")
    try:
        yield partial
        partial.replace(real)
    except OSError as error:
        raise AmisError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()
