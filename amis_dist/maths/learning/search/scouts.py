"""Looking for modes that have no weight yet.

Weights cannot see a mode that no draw has nearly hit. Values can: a particle on its slope stands above its neighbours,
and one call halfway to a higher particle falls into the valley between them. A scout is a small Gaussian around such
a particle. It moves to its best draw and adapts its width, until it reaches a known mode, or stalls, or has weight
enough to become a mode.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from amis_dist.maths.arrays import Array
from amis_dist.maths.learning.audit import lacks
from amis_dist.maths.learning.context import Context
from amis_dist.maths.learning.modes import Core
from amis_dist.maths.learning.probes import Probe, value_of
from amis_dist.maths.learning.search.landscape import Landscape
from amis_dist.maths.plan import Plan
from amis_dist.maths.proposals.mixture import Mixture, Parts, bulk_square
from amis_dist.maths.schedules import base_size
from amis_dist.maths.weights.summaries import LEAST_MODE_MASS

_MOST_PARTICLES, _MOST_DIMENSIONS = 50_000, 12  # beyond them, the search is too dear for what it finds
_MOST_TRIALS, _MOST_SCOUTS, _MOST_SHARE = 6, 2, 0.6
_PROMINENCE, _EXCESS = 5, 10  # either earns a particle a trial
_RISE = 1.08  # of both, with each false alarm
_STRONG = 3  # times that, and a run waits for the trial
_FALSE_SCOUT, _MANY_ALARMS = 5, 20  # a scout that finds nothing counts as that many false alarms
_VALLEY = 0.5  # in log-likelihood
_PROVEN_AGE, _MAX_AGE = 2, 12  # false alarms end by the first
_HIGH_GAP = 20  # below the highest log-likelihood
_SUCCESS_RATE = 0.2  # Rechenberg's rule: if more draws than this improve on a scout, its top is still far


class Scout(NamedTuple):
    particle: int
    width: float  # its standard deviation, in the landscape's coordinates
    age: int = 0
    stalls: int = 0


class Lead(NamedTuple):
    particle: int
    probe: Probe  # halfway to the nearest higher particle
    is_strong: bool
    is_sure: bool  # of a scout, whatever the probe gives: a narrow hill on a broad slope shows no valley there


class Scouting(NamedTuple):
    scouts: Sequence[Scout] = ()
    trials: Sequence[Lead] = ()
    tried: Sequence[int] = ()  # particles that have had a trial or a scout
    n_false: int = 0  # alarms
    sent_at: int = -1  # the iteration that has the trials, and that first drew around the scouts where they now are

    @classmethod
    def read(cls, stored: Sequence[Any]) -> "Scouting":
        return cls([Scout(*scout) for scout in stored[0]], [Lead(*lead) for lead in stored[1]], *stored[2:])

    def is_open(self, heights: Array) -> bool:
        """Whether a run should wait. After many false alarms, it does only for a scout that has climbed high."""
        if self.n_false < _MANY_ALARMS:
            return bool(self.scouts) or any(lead.is_strong or lead.is_sure for lead in self.trials)
        proven = [scout.particle for scout in self.scouts if scout.age >= _PROVEN_AGE]
        return bool((heights[proven] > heights.max() - _HIGH_GAP).any())


def advance(
    scouting: Scouting, core: Core, previous: Plan, beta: float, noise: float, context: Context
) -> tuple[Scouting, list[Mixture]]:
    """With the values that have come in; and a component for each scout that has found a mode of some weight."""
    pool, land, effort = context.pool, Landscape(core.mixture, context), context.exploration * min(core.n_modes, 2)
    if pool.stride > 1 or len(pool.draws) > _MOST_PARTICLES * context.exploration or land.ndim > _MOST_DIMENSIONS:
        return Scouting(), []
    if scouting.sent_at >= len(pool.plans):
        return scouting, []
    scouts, modes, tried, n_false = list[Scout](), [], list(scouting.tried), scouting.n_false
    for scout, is_over in (_climbed(scout, land) for scout in scouting.scouts):
        log_target = beta * land.heights[scout.particle] - pool.log_mass(beta)
        if is_over or not _is_apart(scout, scouts, land):
            n_false += _FALSE_SCOUT * is_over
        elif scout.age <= _PROVEN_AGE or log_target + land.log_volume(*scout[:2]) < np.log(LEAST_MODE_MASS):
            scouts.append(scout)
        elif lacks(core.mixture, pool.draws.latent[[scout.particle]], log_target, 2)[0]:  # or it is a known mode's top
            modes.append(land.ball(*scout[:2]))
        tried.append(scout.particle)
    for particle, probe, _, is_sure in scouting.trials:
        scout = Scout(particle, land.spacing(particle) / 2)
        if not is_sure and value_of(probe, scouting.sent_at, pool) > land.heights[particle] - _VALLEY - 3 * noise:
            n_false += 1
        elif len(scouts) >= _MOST_SCOUTS * effort:
            continue  # it is tried again later
        elif scout.width > 0 and _is_apart(scout, scouts, land):
            scouts.append(scout)
        tried.append(particle)
    # The first sample is too sparse for leads, and a batch that only teaches the surrogate has no draws to spare.
    may_try = previous.iteration and (beta == 1 or previous.size >= base_size(land.ndim))
    has_room = len(scouts) < _MOST_SCOUTS * effort
    trials = _leads(land, _RISE ** min(n_false / effort, 100), tried) if may_try and has_room else []
    return Scouting(scouts, trials, tried, n_false, previous.iteration + 1 if scouts or trials else -1), modes


def components(scouting: Scouting, core: Mixture, size: int, context: Context) -> Parts:
    land, scouts = Landscape(core, context), scouting.scouts
    return [(min(scout_size(core.ndim) / size, _MOST_SHARE / len(scouts)), land.ball(*each[:2])) for each in scouts]


def scout_size(ndim: int) -> int:
    return 6 + 2 * ndim


def _leads(land: Landscape, bar: float, tried: list[int]) -> list[Lead]:
    particles, prominences, excess = land.surprises()
    strengths = np.maximum(prominences / _PROMINENCE, excess / _EXCESS) / bar
    best = [k for k in np.argsort(-strengths, kind="stable") if strengths[k] >= 1 and particles[k] not in tried]
    flags = zip((strengths >= _STRONG)[best].tolist(), (excess >= _EXCESS * bar)[best].tolist(), strict=True)
    chosen = zip(particles[best[:_MOST_TRIALS]].tolist(), flags, strict=False)
    return [Lead(particle, land.way_up(particle).tolist(), *flag) for particle, flag in chosen]


def _climbed(scout: Scout, land: Landscape) -> tuple[Scout, bool]:
    """At its best draw; and whether it should end there."""
    ndim, heights = land.ndim, land.heights
    near = np.flatnonzero(land.squares_from(scout.particle) <= scout.width**2 * bulk_square(ndim))
    best = int(near[np.argmax(heights[near])])
    gain, gap = float(heights[best]) - float(heights[scout.particle]), float(heights.max()) - float(heights[best])
    # A mode that weights cannot see is narrow, and so matters only if it is about as high as any.
    pace = 1 - (_HIGH_GAP / max(gap, _HIGH_GAP)) ** (1 / max(_MAX_AGE - scout.age, 1))  # that gets it there in time
    stalls = scout.stalls + (gain < max(0.1 * gap, pace * (gap + gain), 0.5))
    is_steep = np.mean(heights[near] < heights[best] - 1 - ndim / 2) >= 0.5
    is_far = np.mean(heights[near] > heights[scout.particle]) > _SUCCESS_RATE
    change = 1.6 if is_far else 1.0 if not is_steep else 0.75 if gain else 0.4
    is_stuck = scout.age >= _MAX_AGE or stalls >= (3 if gap < 3 + ndim else 2)
    return Scout(best, scout.width * change, scout.age + 1, stalls), is_stuck or land.is_resolved(best, scout.width)


def _is_apart(scout: Scout, others: list[Scout], land: Landscape) -> bool:
    squares = land.squares_from(scout.particle)
    return all(squares[other.particle] > 4 * land.ndim * max(scout.width, other.width) ** 2 for other in others)
