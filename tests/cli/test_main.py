import json
import subprocess
import sys

import numpy as np
import pytest

from amis_dist.cli import COMMANDS
from amis_dist.cli.output import to_json
from amis_dist.version import __version__

HEAVY = {"numpy", "scipy", "dask", "distributed", "zarr", "numba", "matplotlib", "rich", "pandas", "xarray"}


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "amis_dist", *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}


def test_help_version_and_status_import_nothing_heavy(cli, project):
    cli("run", project.write())
    for arguments in (["--help"], ["--version"], ["status", project.store]):
        imported = imported_by(*arguments)
        assert "click" in imported
        assert not imported & HEAVY


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_an_example(cli, command):
    assert f"amis-dist {command}" in cli(command, "--help").stdout.partition("Examples:")[2]


def test_version(cli):
    assert cli("--version").stdout == f"amis-dist {__version__}\n"


def test_wrong_usage_exits_with_2_and_the_mend(cli, project):
    assert "Did you mean 'summary'?" in cli("sumary", status=2).stderr
    assert "whole number" in cli("run", project.write(), "--workers", "many", status=2).stderr
    assert "--workers" in cli("run", project.config, "--workers", 2, "--scheduler", "file.json", status=2).stderr


@pytest.mark.parametrize("command", ["run", "check", "evaluate", "resume", "status", "summary", "report", "export"])
def test_a_wrong_path_is_an_error_on_standard_error(cli, project, command):
    for path in ("absent", project.file("notes/a.txt", "a").parent, project.file("b.txt", "b")):
        outcome = cli(command, path, status=1)
        assert outcome.stdout == ""
        assert outcome.stderr.startswith("Error: ")
        assert str(path) in outcome.stderr


def test_json_is_strict():
    text = to_json({"a": np.array([-np.inf, np.nan, 0.1]), "b": (np.float64(np.inf), np.int64(1))})
    assert json.loads(text, parse_constant=pytest.fail) == {"a": ["-Infinity", None, 0.1], "b": ["Infinity", 1]}
