from pathlib import Path

import click

from amis_dist.cli.options import examples, json_option, store_argument
from amis_dist.cli.output import show, to_json


@click.command(epilog=examples("amis-dist summary config.zarr", "amis-dist summary config.zarr --json | jq .ess"))
@store_argument
@json_option
def summary(store: Path, as_json: bool) -> None:
    """Print a run's posterior and evidence.

    An unfinished run gives its interim result, and may go on meanwhile.
    """
    from amis_dist.api import load

    result = load(store)
    show(to_json(result.summary()) if as_json else str(result))
