import contextlib
import dataclasses
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import click

from amis_dist.cli.options import examples, json_option, store_argument
from amis_dist.cli.output import show, to_json
from amis_dist.errors import StoreError
from amis_dist.present.progress import is_terminal
from amis_dist.present.status import LIVE_STATES, status_text
from amis_dist.status import Status

_SECONDS_BETWEEN_READS = 2.0
_SECONDS_BETWEEN_QUERIES = 15.0  # of a batch system, which everybody shares


@click.command(epilog=examples("amis-dist status config.zarr", "amis-dist status config.zarr --watch"))
@store_argument
@click.option("--watch", "-w", is_flag=True, help="Keep reporting until the run is no longer live.")
@json_option
def status(store: Path, watch: bool, as_json: bool) -> None:
    """Say what a run is doing.

    Its state is running, waiting (for workers or in a queue), stopped, stale (its controller died) or finished.
    It works from any machine that sees the store.
    """
    readings = _readings(store, watch)
    with contextlib.suppress(KeyboardInterrupt):  # the usual way to stop watching
        if as_json:
            for reading in readings:
                show(to_json(dataclasses.asdict(reading)))
        elif watch and is_terminal(sys.stdout):
            _redraw(readings)
        else:
            for number, reading in enumerate(readings):
                show(("\n" if number else "") + status_text(reading, time.time()))


def _readings(store: Path, watch: bool) -> Iterator[Status]:
    while True:
        reading, pause = _read(store)
        yield reading
        if not (watch and reading.state in LIVE_STATES):
            return
        time.sleep(pause)


def _read(store: Path) -> tuple[Status, float]:
    """The status, and how long to leave before the next. A run whose controller is queued is waiting."""
    from amis_dist.clusters import queued_controller
    from amis_dist.store import read_status

    try:
        reading = read_status(store)
    except StoreError:
        if queued := queued_controller(store):
            return Status(state="waiting", detail=queued), _SECONDS_BETWEEN_QUERIES
        raise
    if reading.state in ("stopped", "stale") and (queued := queued_controller(store)):
        return dataclasses.replace(reading, state="waiting", detail=queued), _SECONDS_BETWEEN_QUERIES
    return reading, _SECONDS_BETWEEN_READS


def _redraw(readings: Iterator[Status]) -> None:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        for reading in readings:
            live.update(Text(status_text(reading, time.time())), refresh=True)
