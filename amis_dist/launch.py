"""Opens a run's store and cluster, lets the controller work, and closes them whatever happens."""

import logging
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from amis_dist import clusters
from amis_dist.blas import one_blas_thread
from amis_dist.clusters.protocol import Cluster
from amis_dist.controller import spot_check
from amis_dist.controller.calls import Calls
from amis_dist.controller.loop import Controller
from amis_dist.controller.monitor import Monitor
from amis_dist.controller.rules import Rules
from amis_dist.dispatch.costs import Costs
from amis_dist.dispatch.inline import InlineDispatcher
from amis_dist.dispatch.protocol import Dispatcher
from amis_dist.errors import AmisError, Interrupted, LikelihoodError
from amis_dist.maths import Adaptation
from amis_dist.posterior.loading import load_result
from amis_dist.present.progress import open_progress
from amis_dist.problem import Problem, differences, refusal
from amis_dist.result import Result
from amis_dist.settings import Settings
from amis_dist.stopping import Stop
from amis_dist.store import header as root
from amis_dist.store.iterations import has_values
from amis_dist.store.writer import StoreWriter
from amis_workers.errors import SetupError
from amis_workers.in_process import InProcessEvaluator
from amis_workers.isolation import IsolatedEvaluator
from amis_workers.shipping import pack

logger = logging.getLogger(__name__)


def launch(
    log_likelihood: Callable[..., Any],
    prior: Any,
    keywords: Mapping[str, Any],
    *,
    open_cluster: Callable[[], Cluster] | None = None,
    origin: dict[str, Any] | None = None,
) -> Result:
    """Run or continue, with `run`'s keywords. Raises Interrupted after a clean stop. `origin` is kept for `resume`."""
    settings = Settings.from_keywords(keywords)
    stop = Stop(settings.max_time)
    problem = Problem.of(log_likelihood, prior, settings)
    Adaptation(problem.prior, problem.method, 0)  # refuses a method that does not fit the prior, before a store exists
    store = settings.store or Path(tempfile.mkdtemp(prefix="amis-dist-", suffix=".zarr"))
    try:
        with one_blas_thread(), stop.catching_signals(), ExitStack() as stack:
            _Run(problem, replace(settings, store=store), stop, stack, origin).execute(open_cluster)
    except BaseException as error:
        is_timed_out = isinstance(error, Interrupted) and error.reason == "max_time"  # `run` still reads the store
        if settings.store is None and not has_values(store) and not is_timed_out:
            shutil.rmtree(store, ignore_errors=True)
        elif settings.store is None:
            logger.warning("No store was named. The values so far are in %s: pass that as store to resume.", store)
        if isinstance(error, Interrupted):
            error.store = store
        if isinstance(error, SetupError):
            raise LikelihoodError(str(error)) from error.__cause__
        raise
    result = load_result(store, eager=settings.store is None)
    if settings.store is None:
        shutil.rmtree(store, ignore_errors=True)
    return result


class _Run:
    def __init__(
        self, problem: Problem, settings: Settings, stop: Stop, stack: ExitStack, origin: dict[str, Any] | None
    ) -> None:
        assert settings.store is not None
        self._problem, self._settings, self._path = problem, settings, settings.store
        self._stop, self._stack, self._origin = stop, stack, origin
        self._in_process: InProcessEvaluator | None = None

    def execute(self, open_cluster: Callable[[], Cluster] | None) -> None:
        problem, stack, stop = self._problem, self._stack, self._stop
        packed = pack(problem.target) if self._is_isolated(open_cluster) else None
        header = self._open_header()
        settings = replace(self._settings, seed=header["seed"])
        with stop.breaking_in():
            store = StoreWriter(self._path)
        stack.callback(store.close)
        witnesses = spot_check.witnesses(self._path)
        spot_check.check_constraint(problem, witnesses, self._path)
        costs = Costs(problem.prior.ndim, problem.target.vectorized)
        for iteration in witnesses[-1:]:
            costs.observe(iteration.values.seconds[iteration.values.called])
        display = stack.enter_context(open_progress(settings.progress))
        dispatcher = self._open_dispatcher(packed, costs, open_cluster)
        rules = Rules.of(settings, problem.method)
        calls = Calls(problem, settings, store, dispatcher, (self._origin or {}).get("config"))
        monitor = Monitor(problem, rules, store, dispatcher, calls, stop, display)
        try:
            try:
                if witnesses and settings.check_likelihood and problem.model_fingerprint is None:
                    monitor.doing("checking the likelihood against the store")
                    spot_check.check_likelihood(
                        problem, witnesses, self._path, calls.batching, dispatcher, monitor.wait
                    )
                    monitor.doing("")
                store.begin(settings.remembered(), self._origin)
                monitor.publishes = True
                summary = Controller(problem, header, rules, store, dispatcher, calls, monitor).run()
            finally:
                dispatcher.close()
        except BaseException as error:
            monitor.end("stopped", _why_stopped(error))
            if isinstance(error, LikelihoodError) and self._in_process and self._in_process.last_exception:
                raise error from self._in_process.last_exception  # for the debugger
            raise
        monitor.end("finished", "converged" if summary["converged"] else "not converged", summary)

    def _is_isolated(self, open_cluster: Callable[[], Cluster] | None) -> bool:
        """Only another process can be ended on a timeout, or take a command's processes with it."""
        target = self._problem.target
        needs_isolation = getattr(target.log_likelihood, "needs_isolation", False)
        return bool(
            open_cluster or self._settings.workers != 0 or target.timeout or target.memory_limit or needs_isolation
        )

    def _open_header(self) -> dict[str, Any]:
        """Create the store, or refuse it if it holds another problem."""
        given = self._problem.header(self._settings.seed)
        if root.is_vacant(self._path):
            remembered = replace(self._settings, seed=given["seed"]).remembered()
            root.create(self._path, {**given, "invocation": {"settings": remembered, "origin": self._origin}})
        stored = root.read_header(self._path)
        if self._settings.seed is None:
            given["seed"] = stored["seed"]
        if changes := list(differences(stored, given)):
            raise refusal(self._path, changes)
        return stored

    def _open_dispatcher(
        self, packed: bytes | None, costs: Costs, open_cluster: Callable[[], Cluster] | None
    ) -> Dispatcher:
        settings, target = self._settings, self._problem.target
        if packed is None:
            self._in_process = InProcessEvaluator(target)
            return InlineDispatcher(self._in_process, target.vectorized, costs, self._stop)
        if open_cluster is None and settings.workers == 0:
            return InlineDispatcher(IsolatedEvaluator(packed), target.vectorized, costs, self._stop)
        if open_cluster is not None:
            cluster = open_cluster()
        elif settings.client is not None:
            cluster = clusters.attach_client(settings.client)
        else:
            cluster = clusters.local_cluster(settings.workers)
        self._stack.callback(cluster.close)
        from amis_dist.dispatch.remote import RemoteDispatcher  # Dask takes a second to import

        return RemoteDispatcher(cluster, packed, target.vectorized, costs)


def _why_stopped(error: BaseException) -> str:
    if isinstance(error, Interrupted):
        return f"by {error.reason}"
    text = str(error) if isinstance(error, AmisError | SetupError) else repr(error)
    return f"on an error: {text.strip().splitlines()[0]}" if text.strip() else "on an error"
