import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from amis_dist.errors import InputError
from amis_dist.units import format_duration, parse_bytes, parse_count, parse_duration


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        (30, 30),
        ("30", 30),
        ("90m", 5400),
        (" 1H 30 min ", 5400),
        ("01:30:00", 5400),
        ("2-12:00:00", 216_000),
        ("1.5 days", 129_600),
        ("250ms", 0.25),
        (datetime.time(1, 30), 5400),
        (datetime.timedelta(hours=2), 7200),
    ],
)
def test_durations(value, seconds):
    assert parse_duration(value, "max_time") == seconds


@pytest.mark.parametrize("value", [0, -1, True, float("nan"), "", "10:30", "3 weeks", "1h30", "01:75:00", [1]])
def test_bad_durations_name_their_key(value):
    with pytest.raises(InputError, match="max_time"):
        parse_duration(value, "max_time")


@pytest.mark.parametrize("value", [10_000, 1e4, "1e4", "10_000", np.int64(10_000)])
def test_counts(value):
    assert parse_count(value, "n") == 10_000


@pytest.mark.parametrize(("value", "size"), [("4GB", 4 * 10**9), ("4 GiB", 2**32), ("4g", 2**32), (5e6, 5 * 10**6)])
def test_sizes(value, size):
    assert parse_bytes(value, "memory") == size


def test_a_size_needs_its_unit():
    with pytest.raises(InputError, match="with its unit"):
        parse_bytes(16, "memory")


@given(st.floats(1e-3, 1e7))
def test_a_formatted_duration_reads_back(seconds):
    assert parse_duration(format_duration(seconds), "t") == pytest.approx(seconds, rel=0.03)


@given(st.one_of(st.text(), st.text("0123456789:-.e_ hmsG"), st.floats(), st.integers(), st.just(10**400)))
def test_anything_gives_a_positive_value_or_an_input_error(value):
    for parse in (parse_count, parse_duration, parse_bytes):
        try:
            assert parse(value, "key") > 0
        except InputError as error:
            assert error.key == "key"
