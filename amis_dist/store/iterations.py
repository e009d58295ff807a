"""How an iteration lies in the store: a group of draws, a journal, and a group of values that marks it complete."""

import logging
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from amis_dist.iteration import Iteration, Values
from amis_dist.maths import Draws, Plan
from amis_dist.store.files import Damage
from amis_dist.store.groups import Group, write_arrays, write_group
from amis_dist.store.header import DRAWS, JOURNAL, VALUES
from amis_dist.store.journal import read_journal
from amis_workers.batch import Failure

_PLAN_PREFIX = "plan_"

logger = logging.getLogger(__name__)


def draws_path(store: Path, number: int) -> Path:
    return store / DRAWS / f"{number:06d}"


def values_path(store: Path, number: int) -> Path:
    return store / VALUES / f"{number:06d}"


def journal_path(store: Path, iteration: Iteration) -> Path:
    return store / JOURNAL / f"{iteration.number:06d}-{iteration.digest}.log"


def count_iterations(store: Path) -> int:
    """How many iterations were begun, counting any whose draws have gone missing."""
    names = [path.name for group in (DRAWS, VALUES) for path in (store / group).glob("[0-9]*")]
    return max((int(name) + 1 for name in names if name.isdecimal()), default=0)


def has_values(store: Path) -> bool:
    return any((store / JOURNAL).glob("*.log")) or any((store / VALUES).glob("[0-9]*"))


def write_draws(folder: Path, iteration: Iteration) -> None:
    attributes, parts = iteration.plan.pack()
    draws = iteration.draws
    arrays = {
        "samples": draws.samples,
        "latent": draws.latent,
        "log_densities": np.column_stack([draws.log_prior, draws.log_proposal]),
        **{f"{_PLAN_PREFIX}{name}": part for name, part in parts.items()},
    }
    if iteration.excluded.any():
        arrays["excluded"] = iteration.excluded
    write_group(folder, {"plan": attributes}, write_arrays(folder, arrays))


def read_iteration(store: Path, number: int, proposal: Any = None) -> Iteration:
    """Raises Damage if the draws are damaged. `proposal` is the user's own, if the run has one."""
    group = Group(draws_path(store, number))
    names = [name for name in group.manifest if name.startswith(_PLAN_PREFIX)]
    parts = {name.removeprefix(_PLAN_PREFIX): group.read(name) for name in names}
    plan = Plan.unpack(group.content["plan"], parts, proposal)
    log_prior, log_proposal = group.read("log_densities").T.copy()
    draws = Draws(
        latent=group.read("latent"), samples=group.read("samples"), log_prior=log_prior, log_proposal=log_proposal
    )
    excluded = group.read("excluded") if "excluded" in group.manifest else np.zeros(plan.size, dtype=bool)
    return with_stored_values(store, plan, draws, excluded)


def with_stored_values(store: Path, plan: Plan, draws: Draws, excluded: np.ndarray) -> Iteration:
    """An iteration with whatever values the store has for exactly these draws."""
    iteration = Iteration(plan, draws, excluded, Values.empty(plan.size))
    if values_path(store, iteration.number).exists():
        try:
            group = Group(values_path(store, iteration.number))
            if group.content["digest"] == iteration.digest:
                iteration.values, iteration.progress = _read_values(group), group.content["progress"]
                return iteration
            logger.warning("The values of iteration %d belong to other draws, and are not used", plan.iteration + 1)
        except Damage as damage:
            logger.warning("%s; its values are taken from the journal", damage)
    path = journal_path(store, iteration)
    journal = read_journal(path)
    if journal.damaged:
        logger.warning("%s is damaged; the calls that it has lost count as not made", path)
    for outcomes in journal.outcomes:
        iteration.values.record(outcomes)
    return iteration


def write_values(folder: Path, iteration: Iteration) -> None:
    values = iteration.values
    names = sorted(values.extras)
    arrays = {"log_likelihood": values.log_likelihood, "seconds": values.seconds}
    arrays |= {f"extra_{i}": values.extras[name] for i, name in enumerate(names)}
    failures = [(index, *astuple(failure)) for index, failure in values.brief_failures().items()]
    content = {"digest": iteration.digest, "progress": iteration.progress, "failures": failures, "extras": names}
    write_group(folder, content, write_arrays(folder, arrays))


def _read_values(group: Group) -> Values:
    failures = {index: Failure(*failure) for index, *failure in group.content["failures"]}
    extras = {name: group.read(f"extra_{i}") for i, name in enumerate(group.content["extras"])}
    return Values(group.read("log_likelihood"), group.read("seconds"), failures, extras)
