"""The learner's mechanisms, and what stands in for each when it is switched off."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

MECHANISMS = {
    "scouts": {"search.draws._SCOUTED_DIMENSIONS": 0},
    "continuations": {"search.patches.continuations": lambda *_: None},
    "neck": {"defensive_mixture._neck": lambda *_: None},
    "path": {"search.draws._PATH_PART": 0},
    "lower": {"search.draws._LOWER_POWERS_SHARE": {}},
    "ahead": {"search.draws._AHEAD_SHARE": 1e-9},
    "starved": {"search.patches.for_starved_modes": lambda *_: []},
    "patches": {"search.draws.SearchDraws._patches": lambda *_: []},
    "branches": {"warm_up.branch_boosts": lambda *_: 0},
    "leap": {"warm_up.WarmUp._leap": lambda self, mixture, *_: (mixture, 1.0)},
    "confirmed": {"warm_up.basins.confirmed": lambda mixture, labels, *_: labels},
    "pieces": {"warm_up._PIECES": 0},
    "unseen": {"search.effort._TOLERATED_MASS": 9},
}


@contextmanager
def switched_off(mechanism: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        for name, stand_in in (MECHANISMS[mechanism] if mechanism else {}).items():
            stack.enter_context(patch(f"amis_dist.maths.learning.{name}", stand_in))
        yield
