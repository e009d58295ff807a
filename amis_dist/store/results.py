"""The final samples and weights: one flat group that xarray opens."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from amis_dist.errors import StoreError
from amis_dist.store.files import Damage
from amis_dist.store.groups import Group, write_columns, write_group, write_labels
from amis_dist.store.header import RESULT

EAGER_BYTES = 200_000_000  # a larger result stays on disk until it is used
Columns = Mapping[str, np.ndarray]


def write_result(folder: Path, summary: dict[str, Any], n_rows: int, pieces: Iterable[Columns]) -> None:
    pieces = iter(pieces)
    first = next(pieces)
    arrays = _array_names(first)
    dimensions = {
        arrays[key]: ["particle", *(f"{arrays[key]}_dim_{axis}" for axis in range(column.ndim - 1))]
        for key, column in first.items()
    }
    dimensions["samples"] = ["particle", "parameter"]
    renamed = ({arrays[key]: rows for key, rows in piece.items()} for piece in itertools.chain([first], pieces))
    manifest = write_columns(folder, n_rows, renamed, dimensions)
    write_labels(folder, "parameter", summary["names"])
    headline = ("ess", "log_evidence", "log_evidence_error", "n_evaluations", "n_failed")
    plain = {key: summary[key] for key in headline if math.isfinite(summary[key])}
    write_group(folder, {"summary": summary, "columns": arrays}, manifest, **plain)


def _array_names(keys: Iterable[str]) -> dict[str, str]:
    """Users name the extras, and these names become folders, perhaps on a disk that ignores letter case."""
    names: dict[str, str] = {}
    for key in keys:
        name = re.sub(r"\W", "_", key, flags=re.ASCII)[:60]
        while name.lower() in (taken.lower() for taken in names.values()):
            name += "_"
        names[key] = name
    return names


def has_result(store: Path) -> bool:
    return (store / RESULT).exists()


def read_result(store: Path, *, eager: bool = False) -> tuple[dict[str, Any], Columns]:
    """The summary and the columns. Raises Damage."""
    group = Group(store / RESULT)
    columns = _StoredColumns(group)
    nbytes = sum(8 * math.prod(entry["shape"]) for entry in group.manifest.values())
    if eager or nbytes <= EAGER_BYTES:
        return group.content["summary"], {key: group.read(name) for key, name in group.content["columns"].items()}
    return group.content["summary"], columns


class _StoredColumns(Mapping[str, np.ndarray]):
    def __init__(self, group: Group) -> None:
        self._group = group
        self._arrays: dict[str, str] = group.content["columns"]
        self._loaded: dict[str, np.ndarray] = {}

    def __getitem__(self, key: str) -> np.ndarray:
        if key not in self._loaded:
            try:
                self._loaded[key] = self._group.read(self._arrays[key])
            except Damage as damage:
                raise StoreError(
                    f"{damage}. If the run was continued or moved since this result was made, load it again; "
                    "otherwise resume the run, which recomputes the result."
                ) from None
        return self._loaded[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)
