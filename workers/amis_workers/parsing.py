"""Reads a number from what a program wrote."""

import os
import re
from pathlib import Path

# Fortran writes D or Q for E, drops the letter before a three-digit exponent, and fills too narrow a field with stars.
_NUMBER = re.compile(
    r"""(?<![\w.])(?:
        (?P<digits>[-+]?(?:\d+\.?\d*|\.\d+))(?:[edq](?P<exponent>[-+]?\d+)|(?<=\d)(?P<bare>[-+]\d{3}))?
        |(?P<word>[-+]?(?:inf(?:inity)?|nan))(?:\(\w*\))?
    )(?!\w|\.\d)""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
# A value that looks like a number is one token, even if malformed: skipping it would read an earlier number instead.
_TOKEN = re.compile(
    r"(?<![\w.])(?:[-+]?\.?\d(?:[\w.]|(?<=[\dedq])[-+](?=\d)|,(?=\d))*|[-+]?(?:inf(?:inity)?|nan)(?!\w))|\*+",
    re.IGNORECASE | re.ASCII,
)
_BLOCK = 1 << 16


class Unreadable(Exception):
    """The output holds no usable number."""


def read_value(path: Path, pattern: re.Pattern[str] | None) -> float:
    """The last number in a file, or in the last match of the pattern (its group, if it has one)."""
    match = _last_match(path, pattern or _TOKEN)
    if match is None:
        raise Unreadable(f"nothing matches the pattern {pattern.pattern!r}" if pattern else "there is no number")
    if pattern is None:
        return parse_number(match[0])
    start, end = match.span(1 if pattern.groups else 0)
    # Tokens are found in the whole line, so that a group which stops short of an exponent does not lose it.
    line = match.string.rfind("\n", 0, max(start, 0)) + 1
    tokens = []
    for token in _TOKEN.finditer(match.string, line):
        if token.start() >= end:
            break
        if token.end() > start:
            tokens.append(token)
    captured = match.string[start:end].strip()
    if tokens and _is_one_number(tokens[-1][0]):
        return parse_number(tokens[-1][0])
    if not captured:
        raise Unreadable(f"the pattern matched {match[0][:80]!r}, but captured nothing")
    return parse_number(captured)


def parse_number(text: str) -> float:
    """A number as C, Fortran, Python, R or Julia print it."""
    if text.startswith("*"):
        raise Unreadable(f"the value is {text[:80]!r}: a Fortran format is too narrow for it, or this is a banner")
    match = _NUMBER.fullmatch(text) or _NUMBER.fullmatch(text.removesuffix("."))
    if match is None:
        raise Unreadable(f"{text[:80]!r} is not a number")
    if match["word"]:
        return float(match["word"])
    return float(f"{match['digits']}e{match['exponent'] or match['bare'] or 0}")


def _is_one_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text) or _NUMBER.fullmatch(text.removesuffix(".")))


def _last_match(path: Path, pattern: re.Pattern[str]) -> re.Match[str] | None:
    """Search from the end, in overlapping windows of whole lines, so that a huge file costs no memory."""
    with path.open("rb") as file:
        end = size = file.seek(0, os.SEEK_END)
        while True:
            start = file.seek(max(0, end - 2 * _BLOCK))
            window = file.read(end - start)
            if start > 0:
                window = _after_first(window)
            if end < size:
                window = _after_first(window[::-1])[::-1]
            text = window.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n").replace("\u2212", "-")
            last = None
            for last in pattern.finditer(text):  # noqa: B007
                pass
            if last is not None or start == 0:
                return last
            end -= _BLOCK


def _after_first(window: bytes) -> bytes:
    """Drop the line that a window's edge cut, or if lines are very long, the word."""
    for separator in (b"\n", b" "):
        if (cut := window.find(separator, 0, _BLOCK // 4)) >= 0:
            return window[cut + 1 :]
    return window[_BLOCK // 4 :]
