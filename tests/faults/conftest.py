from contextlib import suppress

import psutil
import pytest

import amis_dist
from tests.faults.project import Project


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    yield project
    for process in project.processes():
        with suppress(psutil.Error):
            process.kill()


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("unbroken"))
    project.finish("--workers", 0)
    return amis_dist.load(project.store)
