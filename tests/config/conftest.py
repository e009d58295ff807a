import pytest

from amis_dist.config import load_config, load_job
from amis_dist.errors import InputError
from tests.config.projects import Project, forgetting_models


@pytest.fixture
def project(tmp_path):
    with forgetting_models(tmp_path):
        yield Project(tmp_path / "mon étude")


@pytest.fixture
def job_of(project):
    return lambda **parts: load_job(load_config(project.write(**parts)))


@pytest.fixture
def refusal(project):
    """The message with which a config is refused, which always starts with the file."""

    def message(**parts):
        with pytest.raises(InputError) as caught:
            config = load_config(project.write(**parts))
            config.cluster_config()
            load_job(config)
        assert str(caught.value).startswith(str(project.config))
        return str(caught.value)

    return message
