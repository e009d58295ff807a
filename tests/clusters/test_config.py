import datetime
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from amis_dist.clusters import CLUSTER_KEYS, ClusterConfig
from amis_dist.errors import InputError

FOLDER = Path("/project")


def slurm(**table):
    return ClusterConfig.from_table({"system": "slurm", **table}, FOLDER)


def test_values_are_read_as_people_write_them():
    config = slurm(
        system="HT-Condor",
        account=12345,
        memory="4G",
        walltime=datetime.time(1, 30),
        controller_walltime="2-00:00:00",
        max_jobs=1e2,
        setup="module purge\r\nmodule load gcc\r\n",
        directives=["#SBATCH --qos=long"],
        log_folder="my logs",
    )
    assert (config.system, config.account, config.memory, config.max_jobs) == ("htcondor", "12345", 4 * 2**30, 100)
    assert (config.walltime, config.controller_walltime) == (5400, 172800)
    assert (config.setup, config.directives) == (("module purge", "module load gcc"), ("--qos=long",))
    assert config.log_folder == FOLDER / "my logs"


def test_no_system_and_no_scheduler_means_local():
    assert ClusterConfig.from_table({}, FOLDER).is_local
    assert ClusterConfig.from_table({"system": "local"}, FOLDER).is_local
    assert not slurm().is_local
    assert not ClusterConfig.from_table({}, FOLDER).with_scheduler("tcp://127.0.0.1:1").is_local


def test_the_default_maximum_makes_room_for_the_minimum():
    assert slurm(min_jobs=50).max_jobs == 50


@pytest.mark.parametrize(
    ("table", "key", "words"),
    [
        ({"system": "slrum"}, "system", 'Did you mean "slurm"'),
        ({"partition": "debug"}, "partition", "Did you mean queue"),
        ({"waltime": "1h"}, "waltime", "Did you mean walltime"),
        ({"walltime": 60}, "walltime", "needs a unit"),
        ({"walltime": "60"}, "walltime", "needs a unit"),
        ({"walltime": "1:30"}, "walltime", "hours or minutes"),
        ({"walltime": "1s"}, "walltime", "between"),
        ({"memory": 4}, "memory", "with its unit"),
        ({"cores": 0}, "cores", "at least 1"),
        ({"max_jobs": 1e9}, "max_jobs", "at most"),
        ({"min_jobs": 5, "max_jobs": 2}, "min_jobs", "exceeds"),
        ({"queue": "debug; touch x"}, "queue", "one word"),
        ({"queue": "debug\ntouch x"}, "queue", "one line"),
        ({"account": "$(id)"}, "account", "one word"),
        ({"interface": "--help"}, "interface", "one word"),
        ({"setup": [1]}, "setup", "list of lines"),
        ({"tls": "false"}, "tls", "without quotes"),
        ({"dashboard": ":8787"}, "dashboard", "a host and a port"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "scheduler", "keep one"),
        ({"tls_cert": "a.pem"}, "tls_cert", "existing scheduler"),
        ({"system": "local", "queue": "debug"}, "queue", "add system"),
        ({"system": "local", "scheduler": "scheduler.json"}, "scheduler", "use scheduler_file"),
        ({"system": "local", "tls_cert": "a.pem"}, "tls_cert", "needs tls_ca_file"),
        ({"system": "htcondor", "queue": "x"}, "queue", "no queues"),
    ],
)
def test_mistakes_name_the_key_and_the_mend(table, key, words):
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        slurm(**table)
    assert caught.value.key == key


toml_values = st.recursive(
    st.text() | st.integers() | st.floats() | st.booleans() | st.times() | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)


@pytest.mark.parametrize("key", CLUSTER_KEYS)
@given(value=toml_values)
def test_any_value_is_accepted_or_refused_by_its_key(key, value):
    try:
        assert slurm(**{key: value}).folder == FOLDER
    except InputError as error:
        assert error.key == key


def test_every_key_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text()
    assert [key for key in CLUSTER_KEYS if f"`{key}`" not in manual] == []


def test_reading_a_table_imports_no_dask():
    code = "import sys; from amis_dist.clusters import ClusterConfig, open_cluster; print('dask' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
