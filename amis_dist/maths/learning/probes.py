"""Calls at chosen points: to measure the likelihood's noise, to check a value, or to look for a mode's twin.

A probe is a draw from a component far narrower than the posterior. So it is a particle like any other, of no weight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amis_dist.maths.arrays import Array
from amis_dist.maths.pool import Pool
from amis_dist.maths.proposals.mixture import Mixture

Probe = Sequence[float]  # a latent point

_NARROWING = 1e-6
_NEAR = 10  # of such a component's widths


def pinned(core: Mixture, latent: Array) -> Mixture:
    """Such components, at these points. They must come last in their proposal, whose state counts them."""
    first, means = core.select(slice(1)), core.warp.forward(latent)[0]
    # Far from the core, rounding in the warp would be wider than the component.
    widths = _NARROWING * np.maximum(1, 1e-4 * np.abs(first.whiten(means)[0]).max(axis=0))
    even, factors = np.full(len(means), 1 / len(means)), widths[:, None, None] * first.factors
    return replace(first, weights=even, means=means, factors=factors, tails=np.zeros(len(means)))


def value_of(probe: Probe, iteration: int, pool: Pool) -> float:
    """Of that iteration's nearest particle."""
    rows = pool.rows(iteration)
    squares = ((pool.draws.latent[rows] - probe) ** 2).sum(axis=1)
    return float(pool.log_likelihood[rows][np.argmin(squares)]) if len(squares) else -np.inf


def repeats(pool: Pool) -> list[Array]:
    """The particles of each probe that was made several times."""
    found = []
    for t, plan in enumerate(pool.plans):
        if isinstance(plan.proposal, Mixture) and (n_repeated := plan.state.get("n_repeated")):
            rows, pins = pool.rows(t), plan.proposal.select(slice(-n_repeated, None))
            white = pins.whiten(pins.warp.forward(pool.draws.latent[rows])[0])
            found += [rows.start + np.flatnonzero(near) for near in np.abs(white).max(axis=1) < _NEAR]
    return found


def noise(groups: list[Array]) -> float | None:
    """The standard deviation of values within their groups; None if there are too few."""
    groups = [values[values > -np.inf] for values in groups]
    freedom = sum(max(len(values) - 1, 0) for values in groups)
    squares = sum(len(values) * values.var() for values in groups if len(values))
    return float(np.sqrt(squares / freedom)) if freedom >= 4 else None
