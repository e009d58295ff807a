import os
import shlex
from pathlib import Path

import click

from amis_dist.cli.options import PATH, examples
from amis_dist.cli.output import tell
from amis_dist.errors import AmisError

_TEMPLATE_OF_FILE = {"config.toml": "config.toml", "model.py": "model.py.txt"}


@click.command(epilog=examples("amis-dist init", "amis-dist init my-analysis"))
@click.argument("folder", type=PATH, default=".")
def init(folder: Path) -> None:
    """Write a config and a model to start from.

    They go into FOLDER, by default the current one, and run as they are. Nothing is overwritten.
    """
    from importlib import resources

    if folder.is_file():
        raise AmisError(f"{folder} is a file. Name a folder to hold config.toml and model.py.")
    if existing := [str(folder / name) for name in _TEMPLATE_OF_FILE if os.path.lexists(folder / name)]:
        raise AmisError(f"Nothing was written, so as to keep {' and '.join(existing)}. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, template in _TEMPLATE_OF_FILE.items():
        (folder / name).write_bytes((resources.files(__package__) / "templates" / template).read_bytes())
    config = shlex.quote(str(folder / "config.toml"))
    tell(f"Wrote {config} and its model.py. Next:\n  amis-dist check {config}\n  amis-dist run {config}")
