"""Append-only files that make each value durable as it arrives, which Zarr's chunks cannot do cheaply."""

import json
import math
import os
import struct
import threading
import time
import zlib
from contextlib import ExitStack
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from amis_dist.store.files import sync
from amis_workers.batch import Failure, Outcomes

SYNC_SECONDS = 0.5
_MAGIC = b"AMJ1"
_FRAME = struct.Struct("<4sQI")  # the magic, the payload's length, its CRC-32
_COUNTS = struct.Struct("<II")  # calls, bytes of JSON


def encode(outcomes: Outcomes) -> bytes:
    extras = [(index, name, array) for index, named in outcomes.extras.items() for name, array in named.items()]
    notes = b""
    if extras or outcomes.failures:
        failures = [(index, *astuple(failure)) for index, failure in outcomes.failures.items()]
        shapes = [(index, name, array.shape) for index, name, array in extras]
        notes = json.dumps({"failures": failures, "extras": shapes}).encode()
    numbers = [outcomes.values, outcomes.seconds, *(array for _, _, array in extras)]
    payload = b"".join(
        [
            _COUNTS.pack(len(outcomes), len(notes)),
            notes,
            outcomes.indices.astype("<i8").tobytes(),
            *(array.astype("<f8").tobytes() for array in numbers),
        ]
    )
    return _FRAME.pack(_MAGIC, len(payload), zlib.crc32(payload)) + payload


def _decode(payload: bytes) -> Outcomes:
    n, length = _COUNTS.unpack_from(payload)
    start = _COUNTS.size + length
    notes = json.loads(payload[_COUNTS.size : start]) if length else {"failures": [], "extras": []}
    numbers = np.frombuffer(payload, "<f8", offset=start + 8 * n)
    outcomes = Outcomes(np.frombuffer(payload, "<i8", n, start), numbers[:n], numbers[n : 2 * n])
    outcomes.failures.update({index: Failure(*failure) for index, *failure in notes["failures"]})
    position = 2 * n
    for index, name, shape in notes["extras"]:
        outcomes.extras.setdefault(index, {})[name] = numbers[position : position + math.prod(shape)].reshape(shape)
        position += math.prod(shape)
    return outcomes


@dataclass(frozen=True)
class JournalContent:
    outcomes: list[Outcomes]
    end: int  # of the last sound record
    damaged: bool  # a last record that a kill cut short does not count


def read_journal(path: Path) -> JournalContent:
    """Every sound record; those after a damaged one are found by their magic."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        data = b""
    records, end, damaged, position = [], 0, False, 0
    while 0 <= position <= len(data) - _FRAME.size:
        magic, length, crc = _FRAME.unpack_from(data, position)
        stop = position + _FRAME.size + length
        payload = data[position + _FRAME.size : stop]
        if magic == _MAGIC and len(payload) == length >= _COUNTS.size and zlib.crc32(payload) == crc:
            records.append(_decode(payload))
            damaged |= position != end
            position = end = stop
        else:
            damaged |= magic != _MAGIC or stop <= len(data)
            position = data.find(_MAGIC, position + 1)
    return JournalContent(records, end, damaged)


class JournalWriter:
    """A record is written at once, which outlives a kill, and synced within SYNC_SECONDS, which outlives the host."""

    def __init__(self) -> None:
        self._files: dict[Path, BinaryIO] = {}
        self._unsynced: set[Path] = set()
        self._synced_at = -math.inf
        self._error: OSError | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        threading.Thread(target=self._sync_regularly, name="amis-journal", daemon=True).start()

    def append(self, path: Path, outcomes: Outcomes) -> None:
        record = memoryview(encode(outcomes))
        with self._lock:
            if self._error:
                raise self._error
            file = self._files.get(path) or self._open(path)
            while record:
                record = record[file.write(record) :]
            self._unsynced.add(path)
            # Do not count on the thread alone: a likelihood in this process may hold the GIL for hours.
            if time.monotonic() - self._synced_at > SYNC_SECONDS:
                self._sync()

    def finish(self, path: Path) -> None:
        with self._lock:
            self._sync()
            if file := self._files.pop(path, None):
                file.close()

    def close(self) -> None:
        self._closed.set()
        with self._lock, ExitStack() as stack:
            stack.callback(self._unsynced.clear)
            for file in self._files.values():
                stack.callback(file.close)
            self._sync()

    def _open(self, path: Path) -> BinaryIO:
        end = read_journal(path).end
        file = self._files[path] = path.open("ab", buffering=0)
        file.truncate(end)
        sync(path.parent)
        return file

    def _sync(self) -> None:
        while self._unsynced:
            os.fsync(self._files[self._unsynced.pop()].fileno())
            self._synced_at = time.monotonic()

    def _sync_regularly(self) -> None:
        while not self._closed.wait(SYNC_SECONDS):
            with self._lock:
                try:
                    self._sync()
                except OSError as error:  # NFS reports a full disk only now
                    self._error = error
