"""The models that a prior's parameter names can ask for, and their rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from amis_workers.genetics.errors import GeneticsError, listing, suggestion

LARGEST_PARAMETER = 1e6  # a history takes several times this many steps

_SIZES = (("theta", "theta"), ("theta_1", "theta_2"))
_MIGRATIONS = (("migration", "migration"), ("migration_1", "migration_2"))


class Islands(NamedTuple):
    """θ = 2Nμ and M = 2Nm of each deme, where m is the share of its N gene copies that immigrate in a generation."""

    theta_1: float
    theta_2: float
    migration_1: float
    migration_2: float


@dataclass(frozen=True)
class Demography:
    """Which of a point's parameters gives each field of `Islands`. One deme has no migration."""

    names: tuple[str, ...]
    sources: tuple[str, ...]

    @classmethod
    def from_names(cls, names: Sequence[str]) -> "Demography":
        models = [_SIZES[0], *(sizes + migrations for sizes in _SIZES for migrations in _MIGRATIONS)]
        for sources in models:
            if sorted(set(sources)) == sorted(names):
                return cls(tuple(names), sources)
        known = sorted({name for model in models for name in model})
        hint = "".join(suggestion(name, known) for name in names if name not in known)
        raise GeneticsError(
            f"The prior names {listing(names)}, which is not a model.{hint} Name theta (or theta_1 and theta_2) and "
            "migration (or migration_1 and migration_2), or theta alone for a single population."
        )

    @property
    def n_demes(self) -> int:
        return 1 if self.sources == _SIZES[0] else 2

    def islands(self, x: Sequence[float]) -> Islands:
        """The parameters at a point, which must lie where the model is defined."""
        if len(x) != len(self.names):
            raise GeneticsError(f"Expected one value for each of {listing(self.names)}, but got {len(x)}.")
        values = dict(zip(self.names, map(float, x), strict=True))
        for name, value in values.items():
            if not 0 <= value <= LARGEST_PARAMETER:
                raise GeneticsError(
                    f"{name} = {value:g} is outside the model's range, 0 to {LARGEST_PARAMETER:g}. "
                    "Give it a prior within that range, such as a loguniform one."
                )
        return Islands(*[values[name] for name in self.sources], *[0.0] * (4 - len(self.sources)))
