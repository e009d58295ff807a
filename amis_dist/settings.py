"""The keywords of `run`, validated."""

import difflib
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from amis_dist.errors import InputError
from amis_dist.units import parse_bytes, parse_count, parse_duration

DEFAULT_TARGET_ESS = 2000
MAX_LOCAL_WORKERS = 1024
METHOD_KEYWORDS = ("scheme", "proposal", "schedule", "start", "exploration", "lag", "min_iteration_size")
STOPPING_RULES = ("target_ess", "max_evaluations", "max_time")
# What `resume` may need again, and JSON can hold.
_REMEMBERED = (*STOPPING_RULES, "seed", "timeout", "on_error", "memory_limit")


@dataclass(frozen=True)
class Settings:
    store: Path | None = None
    target_ess: float | None = None
    max_evaluations: int | None = None
    max_time: float | None = None
    seed: int | None = None
    client: Any = None
    workers: int | None = None
    vectorized: bool | int = False
    timeout: float | None = None
    on_error: str = "raise"
    periodic: tuple[str, ...] = ()
    constraint: Callable[..., Any] | None = None
    setup: Callable[[], Any] | None = None
    data_files: tuple[Path, ...] = ()
    memory_limit: int | None = None
    check_likelihood: bool = True
    progress: bool = True
    method: Mapping[str, Any] = field(default_factory=dict)  # the keywords of maths.Method, which validates them

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Settings":
        """Validate `run`'s keywords. None stands for the default."""
        for key in keywords:
            if key not in KEYWORDS:
                raise InputError(f"{key!r} is not a setting{_suggestion(key, KEYWORDS)}", key)
        given = {key: value for key, value in keywords.items() if value is not None}
        if "client" in given and "workers" in given:
            raise InputError("give client (your own cluster) or workers (a local one), not both", "workers")
        parsed = {key: _PARSERS[key](value, key) for key, value in given.items() if key in _PARSERS}
        method = {key: parsed.pop(key, given[key]) for key in METHOD_KEYWORDS if key in given}
        return cls(**parsed, method=method)

    def remembered(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _REMEMBERED}


def _suggestion(word: object, options: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(options), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def _choice(value: object, key: str, options: tuple[str, ...]) -> str:
    if isinstance(value, str) and value.strip().lower() in options:
        return value.strip().lower()
    listed = ", ".join(map(repr, options))
    raise InputError(f"{key} must be one of {listed}, not {value!r}{_suggestion(value, options)}", key)


def _flag(value: object, key: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}", key)
    return value


def _function(value: object, key: str) -> Callable[..., Any]:
    if not callable(value):
        raise InputError(f"{key} must be a function, not {value!r}", key)
    return value


def parse_path(value: object, key: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise InputError(f"{key} must be a path, not {value!r}", key)
    if "://" in str(value):
        raise InputError(f"{key} must be a path on a mounted file system, not the address {value!r}", key)
    return Path(os.path.expanduser(value)).absolute()  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def _several(value: Any, key: str, parse: Callable[[Any, str], Any]) -> tuple[Any, ...]:
    one = isinstance(value, str | os.PathLike) or not isinstance(value, Iterable)
    return tuple(parse(item, key) for item in ([value] if one else value))


def _name(value: object, key: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must list parameters by name, not {value!r}", key)
    return value


def _seed(value: object, key: str) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)  # not through a float, which would round a long seed
    return parse_count(value, key, minimum=0)


def _target_ess(value: object, key: str) -> float:
    if isinstance(value, float) and 1 <= value < 1e15 and not value.is_integer():
        return value
    return parse_count(value, key)


def _vectorized(value: object, key: str) -> bool | int:
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Real):
        return parse_count(value, key, minimum=2)
    raise InputError(f"{key} must be true, false or the number of points in one call, not {value!r}", key)


_PARSERS: dict[str, Callable[[Any, str], Any]] = {
    "store": parse_path,
    "target_ess": _target_ess,
    "max_evaluations": parse_count,
    "max_time": parse_duration,
    "seed": _seed,
    "client": lambda value, key: value,
    "workers": partial(parse_count, minimum=0, maximum=MAX_LOCAL_WORKERS),
    "vectorized": _vectorized,
    "timeout": parse_duration,
    "on_error": partial(_choice, options=("raise", "reject")),
    "periodic": partial(_several, parse=_name),
    "constraint": _function,
    "setup": _function,
    "data_files": partial(_several, parse=parse_path),
    "memory_limit": parse_bytes,
    "check_likelihood": _flag,
    "progress": _flag,
    "scheme": partial(_choice, options=("modified", "original", "naive")),
    "lag": parse_count,
    "min_iteration_size": parse_count,
}
KEYWORDS = (*(item.name for item in fields(Settings) if item.name != "method"), *METHOD_KEYWORDS)
