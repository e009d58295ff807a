"""Single likelihood calls, made just as a run makes them."""

import contextlib
import faulthandler
import math
from collections.abc import Callable, Iterator

import numpy as np

from amis_dist.config import Job
from amis_dist.errors import LikelihoodError
from amis_workers.batch import Batch, Call, Outcomes
from amis_workers.errors import SetupError
from amis_workers.in_process import InProcessEvaluator
from amis_workers.isolation import IsolatedEvaluator
from amis_workers.shipping import pack
from amis_workers.target import Target

CallAt = Callable[[np.ndarray, int], Call]


@contextlib.contextmanager
def open_likelihood(job: Job, isolate: bool) -> Iterator[CallAt]:
    """A function of a point and a seed, after set-up. Limits on time and memory need a child process regardless."""
    settings = job.settings
    target = Target(
        job.log_likelihood, bool(settings.vectorized), settings.setup, settings.timeout, settings.memory_limit
    )
    isolate = isolate or bool(
        target.timeout or target.memory_limit or getattr(job.log_likelihood, "needs_isolation", 0)
    )

    def call(point: np.ndarray, seed: int) -> Call:
        parts: list[Outcomes] = []
        evaluator.evaluate(Batch(np.zeros(1, np.int64), point[None], np.array([seed])), math.inf, parts.append)
        outcome = Outcomes.join(parts)
        return Call(outcome.values.item(), outcome.seconds.item(), outcome.extras.get(0), outcome.failures.get(0))

    faulthandler.enable(file=2, all_threads=False)  # so that a crash in this process shows its line
    try:
        evaluator = IsolatedEvaluator(pack(target)) if isolate else InProcessEvaluator(target)
        with contextlib.closing(evaluator):
            evaluator.start()
            yield call
    except SetupError as error:
        raise LikelihoodError(str(error)) from None
