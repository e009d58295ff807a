"""What a store keeps of the config that made it, so that the store alone can resume the run."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from amis_dist.config.document import Config, parse_config
from amis_dist.config.job import Job
from amis_dist.config.reading import read_text
from amis_dist.errors import InputError, StoreError
from amis_dist.store import read_origin


def describe_origin(job: Job, store: Path) -> dict[str, Any]:
    return {
        "config": str(job.config.path),
        "config_from_store": os.path.relpath(job.config.path, store.resolve()),
        "text": job.config.text,
        "pilot": job.pilot,
    }


def recorded_pilot(store: Path) -> dict[str, Any] | None:
    """The pilot that a store recorded, if there is a store and it did."""
    with suppress(StoreError):
        return (read_origin(store) or {}).get("pilot")
    return None


def config_of_store(store: Path) -> Config:
    """The config as it was when the store last ran, in the folder that holds its files today."""
    origin = read_origin(store)
    if not origin or "text" not in origin:
        raise StoreError(
            f"{store} was made from Python, and a store holds no code. To continue it, run that script again."
        )
    # The first holds if the whole project moved, and the second if the store alone did.
    places = [Path(os.path.normpath(store.resolve() / origin["config_from_store"])), Path(origin["config"])]
    candidates = [parse_config(origin["text"], place) for place in places if place.parent.is_dir()]
    if not candidates:
        raise StoreError(
            f"{store} was made from {origin['config']}, whose folder is gone. "
            f"Continue it with `amis-dist run CONFIG --store {store}`."
        )
    return max(candidates, key=lambda config: (_count_named_files(config), is_as_on_disk(config)))


def is_as_on_disk(config: Config) -> bool:
    with suppress(InputError):
        return read_text(config.path) == config.text
    return False


def _count_named_files(config: Config) -> int:
    texts = _texts_in(config.likelihood.entries)
    names = {name for text in texts for name in (text, text.rpartition(":")[0]) if name}
    return sum(os.path.exists(config.folder / name) for name in names)  # noqa: PTH110 (never raises)


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
