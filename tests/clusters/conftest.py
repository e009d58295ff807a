import dask
import pytest


@pytest.fixture
def jobqueue_yaml():
    """Sets what a user's jobqueue.yaml would."""
    import dask_jobqueue  # noqa: F401  its defaults must be there first

    changes = []
    yield lambda system, values: changes.append(
        dask.config.set({f"jobqueue.{system}.{key}": value for key, value in values.items()})
    )
    for change in reversed(changes):
        change.__exit__(None, None, None)
