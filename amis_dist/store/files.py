"""Writes that survive a kill or a power cut, and JSON that knows when it is damaged."""

import errno
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from amis_dist.errors import StoreError

TEMPORARY_PREFIX = ".amis-partial-"
METADATA = "zarr.json"


class Damage(StoreError):
    """A file that should exist is missing, or fails its checksum."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is {'damaged' if path.exists() else 'missing'}")


@contextmanager
def writing(store: Path) -> Iterator[None]:
    """Explains a failure to write."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StoreError(
                f"cannot write to {store}: the disk is full or a quota is reached ({cause}). What was stored is "
                "safe. Free some space, or move the store, and run again to resume."
            ) from error
        raise StoreError(f"cannot write to {store}: {cause} ({error.filename or store})") from error


def temporary_path(folder: Path) -> Path:
    return folder / f"{TEMPORARY_PREFIX}{uuid.uuid4().hex}"


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def write_json(path: Path, document: Any, *, durable: bool = True, exclusive: bool = False) -> None:
    """Readers see the old file or the new one. With `exclusive`, a file that exists raises FileExistsError."""
    temporary = temporary_path(path.parent)
    try:
        temporary.write_text(json.dumps(document, indent=1, allow_nan=False), encoding="utf-8")
        if durable:
            sync(temporary)
        if not (exclusive and _link(temporary, path)):
            temporary.replace(path)
        if durable:
            sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def _link(source: Path, target: Path) -> bool:
    try:
        os.link(source, target)
    except OSError:  # the target exists, or this file system has no hard links
        if target.exists():
            raise FileExistsError(target) from None
        return False
    return True


def read_json(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except PermissionError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from error
    except (OSError, ValueError) as error:
        raise Damage(path) from error
    if not isinstance(document, dict):
        raise Damage(path)
    return document


def checksummed(content: dict[str, Any]) -> dict[str, Any]:
    """The content goes in as text, which gives it one checksum and lets it hold NaN and infinities."""
    text = json.dumps(content, default=lambda value: value.tolist())
    return {"content": text, "crc32": zlib.crc32(text.encode())}


def verified(document: Any, path: Path) -> dict[str, Any]:
    text = document.get("content") if isinstance(document, dict) else None
    if not isinstance(text, str) or zlib.crc32(text.encode(errors="replace")) != document.get("crc32"):
        raise Damage(path)
    return json.loads(text)


def group_metadata(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def array_metadata(
    shape: Sequence[int], chunk_shape: Sequence[int], data_type: str, dimensions: Sequence[str] | None
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunk_shape)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": {"float64": "NaN", "bool": False}.get(data_type, 0),
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}],
        **({"dimension_names": list(dimensions)} if dimensions else {}),
    }


@contextmanager
def publishing(target: Path, scratch: Path) -> Iterator[Path]:
    """Yields a folder to fill, which then becomes `target` in one step: no group is ever seen half written."""
    draft, replaced = temporary_path(scratch), temporary_path(scratch)
    try:
        draft.mkdir()
        yield draft
        for path in [*draft.rglob("*"), draft]:
            sync(path)
        if target.exists():
            target.rename(replaced)
        draft.rename(target)
        sync(target.parent)
    finally:
        remove(draft)
        remove(replaced)
