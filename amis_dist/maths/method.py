"""The settings that decide a run's answer."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from amis_dist.errors import InputError
from amis_dist.maths.proposals import PROPOSAL_METHODS, Proposal, digest
from amis_dist.maths.schedules import checked_count, checked_schedule, iteration_size
from amis_dist.maths.start import Start

SCHEMES = ("modified", "original", "naive")
FAMILIES = ("mixture", "truncated-gaussian")
_MAX_EXPLORATION = 1000
_MAX_LAG = 100


@dataclass(frozen=True, eq=False)
class Method:
    """Checked on creation, and left in a plain form. See docs/method.md."""

    scheme: str = "modified"
    proposal: str | Proposal = "mixture"
    schedule: Any = "default"
    start: Any = None
    exploration: float = 1
    lag: int = 1
    min_iteration_size: int | None = None

    def __post_init__(self) -> None:
        checked = {
            "scheme": _choice(self.scheme, SCHEMES, "scheme"),
            "proposal": _checked_proposal(self.proposal),
            "schedule": checked_schedule(self.schedule),
            "start": self.start if self.start is None or isinstance(self.start, Start) else Start.read(self.start),
            "exploration": _checked_exploration(self.exploration),
            "lag": checked_count(self.lag, "lag", "lag", _MAX_LAG),
        }
        if self.min_iteration_size is not None:
            key = "min_iteration_size"
            checked[key] = checked_count(self.min_iteration_size, key, key)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.start is not None and not isinstance(self.proposal, str):
            raise InputError("A proposal of your own is its own start: leave start out.", key="start")

    @property
    def is_finite(self) -> bool:
        """Whether the schedule ends by itself."""
        return isinstance(self.schedule, list) or (isinstance(self.schedule, dict) and "iterations" in self.schedule)

    def size(self, iteration: int, ndim: int) -> int | None:
        size = iteration_size(self.schedule, iteration, ndim, self.exploration)
        return None if size is None else max(size, self.min_iteration_size or 1)

    def describe(self) -> dict[str, Any]:
        """The settings as JSON, equal for two methods that give one answer."""
        proposal: Any = self.proposal
        if not isinstance(proposal, str):
            proposal = {"class": type(proposal).__name__, "sha256": digest(proposal)}
        return {
            "scheme": self.scheme,
            "proposal": proposal,
            "schedule": self.schedule,
            "start": None if self.start is None else self.start.describe(),
            "exploration": self.exploration,
            "lag": self.lag,
            "min_iteration_size": self.min_iteration_size,
        }


def _choice(value: Any, choices: tuple[str, ...], key: str) -> str:
    plain = value.strip().lower().replace("_", "-") if isinstance(value, str) else None
    if plain is None or plain not in choices:
        raise InputError(f"{key} must be one of {', '.join(map(repr, choices))}, not {value!r}.", key=key)
    return plain


def _checked_proposal(proposal: Any) -> str | Proposal:
    if isinstance(proposal, str):
        return _choice(proposal, FAMILIES, "proposal")
    if isinstance(proposal, type):
        raise InputError(f"proposal must be an instance, such as {proposal.__name__}(...), not a class.", "proposal")
    if missing := [name for name in PROPOSAL_METHODS if not callable(getattr(proposal, name, None))]:
        raise InputError(
            f"proposal must be {' or '.join(map(repr, FAMILIES))}, or an object with the methods of a Proposal; "
            f"{proposal!r} lacks {', '.join(missing)}.",
            key="proposal",
        )
    return proposal


def _checked_exploration(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 1 <= float(value) <= _MAX_EXPLORATION:
        raise InputError(f"exploration must be a number from 1 to {_MAX_EXPLORATION}, not {value!r}.", "exploration")
    return float(value)
