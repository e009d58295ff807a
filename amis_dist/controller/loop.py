"""Algorithm 1 of Marin, Pudlo and Sedki (2014), over a store that may already hold any part of the run."""

import copy
import itertools
import logging
from collections import deque
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from amis_dist.controller.calls import Calls
from amis_dist.controller.monitor import Monitor
from amis_dist.controller.rules import Rules
from amis_dist.controller.search import Search
from amis_dist.dispatch.protocol import Dispatcher
from amis_dist.dispatch.work import Job
from amis_dist.iteration import Iteration
from amis_dist.maths import Adaptation, Plan
from amis_dist.posterior.assembly import column_pieces, summarise
from amis_dist.posterior.parts import Parts
from amis_dist.posterior.recycling import Recycled, recycle
from amis_dist.problem import Problem
from amis_dist.store.files import Damage
from amis_dist.store.iterations import count_iterations, read_iteration, with_stored_values
from amis_dist.store.writer import StoreWriter

logger = logging.getLogger(__name__)


class _UnderWay(NamedTuple):
    iteration: Iteration
    size: int
    job: Job


class Controller:
    """Stored iterations are replayed through the same loop, so a resumed run takes the decisions of an unbroken one."""

    def __init__(
        self,
        problem: Problem,
        header: dict[str, Any],
        rules: Rules,
        store: StoreWriter,
        dispatcher: Dispatcher,
        calls: Calls,
        monitor: Monitor,
    ) -> None:
        self._problem, self._rules, self._store = problem, rules, store
        self._dispatcher, self._calls, self._monitor = dispatcher, calls, monitor
        self._adaptation = Adaptation(problem.prior, problem.method, header["seed"])
        self._read = partial(read_iteration, store.path, proposal=problem.method.proposal)
        self._parts = Parts(header, self._read)
        self._search = Search(store.path)
        self._n_stored = count_iterations(store.path)
        self._under_way: deque[_UnderWay] = deque()
        self._unsealed: list[Iteration] = []
        self._n_committed = 0  # calls that are made or under way
        self._out_of_calls = False

    def run(self) -> dict[str, Any]:
        """Sample until a stopping rule holds, store the result, and return its summary."""
        plan: Plan | None = None
        seems_enough = False
        for number in itertools.count():
            self._monitor.tick()
            if len(self._under_way) == self._problem.method.lag:
                progress = self._absorb(self._under_way.popleft(), self._adaptation)
                seems_enough = self._rules.is_enough(progress["ess"], progress["reliable"])
            stored = self._stored(number)
            if seems_enough and not (stored and stored.is_complete):
                recycled = self._recycle()
                if self._rules.is_enough(recycled.estimates.ess, recycled.estimates.reliable):
                    return self._finish(recycled)
            iteration = stored or self._draw(number, plan)
            if iteration is None or not self._evaluate(iteration, is_stored=stored is not None):
                break
            plan = iteration.plan
        return self._finish(self._recycle())

    def _stored(self, number: int) -> Iteration | None:
        if number >= self._n_stored:
            return None
        try:
            return self._read(number)
        except Damage as damage:
            logger.warning("%s; the draws of iteration %d are recomputed from the seed", damage, number + 1)
            return None

    def _draw(self, number: int, previous: Plan | None) -> Iteration | None:
        """Update the proposal and draw from it; None if the schedule or the calls are spent."""
        if self._rules.is_spent(self._n_committed) and number >= self._n_stored:
            self._out_of_calls = True
            return None
        plan = self._adaptation.plan(number, previous)
        if plan is None:
            return None
        draws = self._adaptation.draw(plan)
        return with_stored_values(self._store.path, plan, draws, self._problem.excluded(draws))

    def _evaluate(self, iteration: Iteration, is_stored: bool) -> bool:
        """Start the calls that `max_evaluations` allows, and return whether that is all of them."""
        size = self._rules.affordable(iteration, self._n_committed, self._calls.batching.indivisible(iteration))
        self._n_committed += size - int(iteration.excluded[:size].sum())
        self._calls.count_stored(iteration)
        if size:
            job = self._calls.request(iteration, size)
            self._under_way.append(_UnderWay(iteration, size, job))
            self._monitor.follow(iteration, size, job)
        # Writing comes after the request, so that workers do not wait for it. The journal needs neither.
        if not is_stored:
            self._store.write_draws(iteration)
        self._seal()
        self._out_of_calls = size < iteration.plan.size
        return not self._out_of_calls

    def _absorb(self, under_way: _UnderWay, adaptation: Adaptation) -> dict[str, Any]:
        """Wait for an iteration's values, and learn from them."""
        iteration, size, job = under_way
        self._monitor.wait(job)
        progress = asdict(
            adaptation.absorb(iteration.plan, iteration.draws[:size], iteration.values.log_likelihood[:size])
        )
        if iteration.progress is None:
            iteration.progress = progress
            if iteration.is_complete:
                self._unsealed.append(iteration)
            if not progress["ess"] > 0:
                self._seal()  # so that the next controller does not count it towards its own search
                self._search.count_fruitless(iteration)
        self._parts.add(iteration, size)
        self._monitor.learn(progress, iteration.n_calls)
        return progress

    def _seal(self) -> None:
        while self._unsealed:
            self._store.seal(self._unsealed.pop(0))

    def _recycle(self) -> Recycled:
        """Reweight every particle against all the proposals, once the iterations under way are in."""
        if self._under_way:
            # On a copy: should the run go on, its next proposal must not have learnt from these yet.
            kept = (self._problem.prior, self._problem.method)
            adaptation = copy.deepcopy(self._adaptation, {id(item): item for item in kept})
            for under_way in self._under_way:
                self._absorb(under_way, adaptation)
        self._seal()
        self._monitor.doing("recycling")
        recycled = recycle(
            self._parts, self._problem.method.scheme, partial(self._dispatcher.map, on_wait=self._monitor.tick)
        )
        self._monitor.doing("")
        return recycled

    def _finish(self, recycled: Recycled) -> dict[str, Any]:
        if not recycled.estimates.ess > 0:
            raise self._search.nothing_found(self._calls.n_made)
        shortfall = self._rules.shortfall(recycled.estimates.ess, self._out_of_calls)
        summary = summarise(self._parts, recycled, finished=True, shortfall=shortfall)
        self._store.write_result(summary, len(recycled.log_weights), column_pieces(self._parts, recycled.log_weights))
        return summary
