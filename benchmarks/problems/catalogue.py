"""The corpus: every problem by name, and in families. A generated one is named as in `ridges-7`, for its seed."""

from collections.abc import Iterable
from functools import cache

from benchmarks.problems.case import Case
from benchmarks.problems.generated import GENERATORS, generated
from benchmarks.problems.hard import HARD, REFERENCE
from benchmarks.problems.hierarchies import HIERARCHIES
from benchmarks.problems.modes import MODES
from benchmarks.problems.more_modes import MORE_MODES
from benchmarks.problems.nist import NIST
from benchmarks.problems.real import REAL

GROUPS = {
    "real": REAL,
    "nist": NIST,
    "hierarchies": HIERARCHIES,
    "modes": MODES,
    "more_modes": MORE_MODES,
    "reference": REFERENCE,
    "hard": HARD,
}
_PROBLEMS = {name: problem for group in GROUPS.values() for name, problem in group.items()}
NAMES = (*GROUPS, *_PROBLEMS)


@cache
def load(name: str) -> Case:
    """Those that read data or integrate an evidence are built on first use."""
    if name not in _PROBLEMS:
        generator, seed = name.split("-")
        return generated(generator, int(seed))
    problem = _PROBLEMS[name]
    return problem if isinstance(problem, Case) else problem()


def family(name: str) -> str:
    return next((group for group, members in GROUPS.items() if name in members), f"generated {name.split('-')[0]}")


def is_known(name: str) -> bool:
    generator, _, seed = name.partition("-")
    return name in NAMES or (generator in GENERATORS and seed.isdecimal())


def expand(names: Iterable[str]) -> list[str]:
    return [name for given in names for name in GROUPS.get(given, [given])]
