import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from amis_dist.config.reading import MAX_CONFIG_BYTES, parse_tables, read_text
from amis_dist.errors import InputError

TEXT = '# durée\n[likelihood]\npython = "modèle.py:f"\n'
TABLES = {"likelihood": {"python": "modèle.py:f"}}


def tables_of(content, folder):
    path = folder / "config.toml"
    path.write_bytes(content)
    return parse_tables(read_text(path), path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *[(b"", encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")],
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_any_unicode_encoding_and_line_end_gives_the_same_tables(tmp_path, mark, encoding, line_end):
    assert tables_of(mark + TEXT.replace("\n", line_end).encode(encoding), tmp_path) == TABLES


def test_a_legacy_code_page_is_accepted_in_comments_but_never_guessed_in_values(tmp_path):
    assert tables_of("# durée\n[a]\nb = 1".encode("cp1252"), tmp_path) == {"a": {"b": 1}}
    with pytest.raises(InputError, match=r"line 3: .*Save the file as UTF-8"):
        tables_of(TEXT.encode("cp1252"), tmp_path)


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("python = “model.py:f”", "straight quotes"),
        ("seed\u00a0= 1", "no-break"),
        ("low = −1", "hyphen"),
        (r'data = "C:\Users\sample.gen"', "forward slashes"),
        ("vectorized = True", "lower case"),
        ("target_ess = 2,000", "decimal point"),
        ('a = { dist = "uniform", low = 0,5, high = 1 }', "decimal point"),
        ('a = { dist = "uniform", low = .5, high = 1 }', "digit on each side"),
        ('a = { dist = "uniform",', "close on the line"),
        ('θ = { dist = "uniform" }', "Greek letters in quotes"),
        ("seed: 1", "equals sign"),
        ("max_time = 90m", "in quotes"),
        ("scheme = naive", "in quotes"),
        ("first = 2", "appears twice"),
    ],
)
def test_a_syntax_error_shows_its_line_and_the_mend(line, mend):
    with pytest.raises(InputError) as caught:
        parse_tables(f"[sampler]\nfirst = 1\n{line}\nlast = 1\n", Path("c.toml"))
    assert str(caught.value).startswith("c.toml, line 3")
    assert line in str(caught.value)
    assert mend in str(caught.value)


def test_what_is_not_a_config_is_named(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="not a text file"):
        tables_of(b"PK\x03\x04\x00\x00", tmp_path)
    with pytest.raises(InputError, match="nested too deeply"):
        tables_of(b"a = " + b"[" * 5000, tmp_path)


def test_the_size_limit_is_exact(tmp_path):
    assert tables_of(b"#" * MAX_CONFIG_BYTES, tmp_path) == {}
    with pytest.raises(InputError, match="at most 1 MiB"):
        tables_of(b"#" * (MAX_CONFIG_BYTES + 1), tmp_path)


@given(st.integers(0, len(TEXT)), st.text(max_size=5))
def test_any_slip_of_the_keyboard_gives_tables_or_a_message_naming_the_file(place, slip):
    try:
        assert isinstance(parse_tables(TEXT[:place] + slip + TEXT[place + 1 :], Path("c.toml")), dict)
    except InputError as error:
        assert str(error).startswith("c.toml")
