from pathlib import Path
from typing import Any

import click

from amis_dist.cli.options import config_argument, examples, sampling_options, seed_option, store_option


@click.command(
    epilog=examples(
        "amis-dist run config.toml",
        "amis-dist run config.toml --store seed2.zarr --seed 2 --workers 8",
        "amis-dist run config.toml --scheduler tcp://127.0.0.1:8786 --max-time 90m",
    )
)
@config_argument
@store_option
@seed_option
@sampling_options
def run(config_path: Path, store: Path | None, scheduler: str | None, **options: Any) -> None:
    """Sample a posterior, or continue its store.

    Options take precedence over the config. Ctrl-C stops cleanly, and the same command continues.
    """
    from amis_dist.cli.sampling import keywords_of, sample
    from amis_dist.config import load_config

    config = load_config(config_path)
    sample(config, store or config.store, keywords_of(**options), scheduler)
