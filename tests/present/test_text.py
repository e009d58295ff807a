import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from amis_dist.present.text import aligned, printable, to_precision, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-538.9961, 0.0362, "-538.996 ± 0.036"),
        (2459000.12348, 0.0012, "2459000.1235 ± 0.0012"),
        (1.2342e-9, 2.1e-11, "1.234e-09 ± 2.1e-11"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (-math.inf, math.nan, "-inf"),
        (math.nan, math.nan, "-"),
    ],
)
def test_a_value_is_written_to_the_precision_of_its_error(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_never_loses_more_than_a_twentieth_of_the_scale(value, scale):
    assert abs(float(to_precision(value, scale)) - value) <= 0.0501 * scale


@given(st.text(st.characters()))
def test_any_text_becomes_one_line_that_any_terminal_can_take(text):
    shown = printable(text)
    assert len(shown.splitlines()) <= 1
    assert all(byte >= 32 and byte != 127 for byte in shown.encode())
    assert printable(shown) == shown


def test_columns_line_up_with_wide_characters():
    assert aligned([["質量", "1"], ["θ", "22"]], numeric=True) == ["質量   1", "θ     22"]
