"""How the default proposal learns: follow the leads, audit, fit, and repair. docs/method.md has it as pseudocode."""

import logging
from dataclasses import asdict, replace

import numpy as np

from amis_dist.maths.learning import audit, probes, rounds, tails
from amis_dist.maths.learning.context import Context
from amis_dist.maths.learning.modes import Core
from amis_dist.maths.learning.proposing import sizes
from amis_dist.maths.learning.proposing.proposal import next_proposal
from amis_dist.maths.learning.search import scouts, twins
from amis_dist.maths.learning.state import State
from amis_dist.maths.learning.warm_up import WarmUp
from amis_dist.maths.plan import Audit, Plan, Step

_NOISE_MATTERS = 0.25  # from this beta on

logger = logging.getLogger(__name__)


def next_step(context: Context, previous: Plan, latest: rounds.Latest) -> Step:
    """The previous plan and the particles are all that it knows. `latest` is what the scheme learns from."""
    pool, state, same = context.pool, State.of(previous), _repeated(previous)
    if not (pool.log_likelihood > -np.inf).any():
        return replace(same, size=context.size(sizes.fruitless_size(same.size, pool)))
    if state.n_absorbed == len(pool.plans):
        return same
    try:
        with np.errstate(all="ignore"):
            return _learn(context, previous, state, latest)
    except np.linalg.LinAlgError:
        # A resumed run would meet it again. More draws and a fresh state get past it.
        logger.warning(
            "A singular matrix stopped the proposal's fit, so iteration %d repeats it", previous.iteration + 2
        )
        return replace(same, audit=replace(same.audit or Audit(), is_settled=False), state={})


def _learn(context: Context, previous: Plan, state: State, latest: rounds.Latest) -> Step:
    pool, iteration = context.pool, previous.iteration + 1
    notes = _notes(context, previous, state)
    context = replace(context, guests=None) if notes else context
    if state.noise is None:
        state = replace(state, noise=probes.noise([pool.log_likelihood[members] for members in probes.repeats(pool)]))

    core = Core.of(previous, state.inflation)
    scouting, summits = scouts.advance(state.scouting, core, previous, state.beta, state.noise or 0, context)
    twinning, images = twins.advance(state.twinning, core, iteration, state.noise or 0, context)
    core = core.joined_by(summits + images)

    watch = tails.examine(state.tails, previous, state.n_absorbed, state.noise_factor, context)
    is_covered = audit.is_covered(core.mixture, previous, pool, state.noise_factor)
    state = replace(state, scouting=scouting, twinning=twinning, tails=watch.tails)

    if is_covered and not (previous.warm_up or watch.thin or summits or images):
        fitted = rounds.updated(core, latest, state, iteration, context)
    else:
        fitted = WarmUp(context, state, previous.beta).round(core)

    is_settled = bool(is_covered and fitted.is_supported)
    is_searching = sizes.owes_a_search(pool, context.exploration)
    has_leads = bool(is_searching or fitted.has_unknown_mode or scouting.scouts or twinning.found)
    is_sampling = is_settled and not has_leads and (not previous.warm_up or fitted.is_final)
    size = context.size(sizes.round_size(fitted, state, previous, is_sampling, context))

    state = rounds.state_after(fitted, state, previous, is_sampling, pool)
    if (fitted.is_supported or (fitted.forecast and fitted.forecast.is_accurate)) and not fitted.has_unknown_mode:
        state = replace(state, twinning=twins.with_trials(twinning, fitted.core, iteration, size // 2, context))
    if state.noise is None and fitted.aim >= _NOISE_MATTERS and state.repeated_at < len(pool.plans):
        state = replace(state, repeated_at=iteration)
    mixture, size, share, state = next_proposal(
        fitted, state, watch, previous, size, is_settled and is_searching, context
    )

    is_open = is_searching or fitted.has_unknown_mode or scouting.is_open(pool.log_likelihood) or state.twinning.is_open
    findings = Audit(share, round(sizes.n_searched(pool)), bool(is_open), is_settled, watch.doubts, notes)
    labels = fitted.core.labels.tolist()
    return Step(mixture, size, not is_sampling, fitted.aim, is_settled, findings, asdict(state), labels)


def _notes(context: Context, previous: Plan, state: State) -> list[str]:
    """Whether the first iteration has contradicted the values that came with the start."""
    if context.guests and not state.n_absorbed and (objection := context.guests.objection(context.pool)):
        return [objection]
    return previous.audit.notes if previous.audit else []


def _repeated(plan: Plan) -> Step:
    """Its proposal again, without the probes."""
    same = Step.repeating(plan)
    if not (n_pinned := plan.state.get("n_pinned")):
        return same
    state = {**plan.state, "n_pinned": 0, "n_repeated": 0}
    return replace(same, proposal=same.proposal.select(slice(-n_pinned)), state=state)
