"""Fitting calls into workers that have a walltime."""

import math
from collections.abc import Sequence

from amis_dist.errors import ClusterError
from amis_dist.units import format_duration

_FRESH = 0.75  # a worker with this share of its life left takes any call
_MOST_CUTS = 3


def seconds_needed(slow_call: float, cut_short: Sequence[float], lifetime: float | None) -> float:
    """How long a worker must have left in order to start a call. One that was cut short before needs a fresh worker."""
    fresh = _FRESH * lifetime if lifetime else math.inf
    if cut_short:
        return fresh if lifetime else max(slow_call, *cut_short)
    return min(slow_call, fresh)


def check_call_can_finish(cut_short: Sequence[float], lifetime: float | None) -> None:
    """Raise if trying again would only use up more workers."""
    longest = max(cut_short)
    had_whole_life = lifetime is not None and longest >= (0.9 if len(cut_short) == 1 else 0.7) * lifetime
    if had_whole_life or len(cut_short) >= _MOST_CUTS:
        raise ClusterError(
            f"An evaluation takes longer than a worker lives: it was still running after {format_duration(longest)}, "
            "when the worker's walltime ended. Raise the workers' walltime, or set a shorter timeout with "
            'on_error = "reject"; then resume.'
        )
