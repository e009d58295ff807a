"""What evaluators and likelihoods raise."""

from amis_workers.batch import Failure


class SetupError(Exception):
    """The likelihood cannot be shipped, loaded or set up, which is no point's fault."""


class EvaluatorClosed(Exception):
    """The evaluator was closed, before or during a call."""


class CallFailed(Exception):
    """Raised by a likelihood that can say itself why a point failed, as an external command can."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure

    def __str__(self) -> str:
        return f"{self.failure.message}\n{self.failure.detail}".rstrip()


class OptionError(ValueError):
    """An option of a command is wrong; `key` names it."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key
