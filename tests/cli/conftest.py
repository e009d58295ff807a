import pytest
from click.testing import CliRunner

from amis_dist.cli import main
from tests.config.projects import Project, forgetting_models


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "mon étude")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in this process, from a folder that is not the project's, and insist on its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        with forgetting_models(tmp_path):
            outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return invoke
