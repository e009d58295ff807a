"""Adaptive multiple importance sampling for slow likelihoods, on Dask and Zarr."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from amis_dist.errors import AmisError, ClusterError, InputError, LikelihoodError, StoreError
from amis_dist.version import __version__

if TYPE_CHECKING:
    from amis_dist.api import load, run
    from amis_dist.maths import JointPrior, Proposal
    from amis_dist.result import Result

__all__ = [
    "AmisError",
    "ClusterError",
    "InputError",
    "JointPrior",
    "LikelihoodError",
    "Proposal",
    "Result",
    "StoreError",
    "__version__",
    "load",
    "run",
]

# Imported on first use, so that the command line and the workers start without SciPy and Zarr.
_MODULES = {"load": "api", "run": "api", "JointPrior": "maths", "Proposal": "maths", "Result": "result"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
