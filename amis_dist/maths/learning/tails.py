"""Tails that go on beyond the proposal's reach. The ESS cannot show them, but the weights rise towards their end.

Such a tail is found stretch by stretch, with quiet rounds between, so one quiet round proves little. It is watched
until it has been quiet for as many draws as it was thin. Meanwhile fits favour it, and draws reach beyond it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from amis_dist.maths.arrays import Array, normalise
from amis_dist.maths.learning.context import Context
from amis_dist.maths.plan import Plan
from amis_dist.maths.proposals.mixture import Mixture

_LEAST_ESS = 50  # of the whole sample, for its tails to be judged
_TAIL_ESS, _LEAST_TAIL = 10, 0.005  # a tail is the outermost mass that is worth this ESS, or else this much
_THIN_ESS = 6.5  # it is thin if it has less of its own
_CHANCE_ROUNDS = 2  # for which any tail may be thin
_DEPTH = 3  # after them, it is judged by this many times less mass
_FAVOURED, _FLATTENING = 0.1, 0.8  # the outermost mass that a fit favours, and the power by which it does
_SHIFT, _STRETCH = 2.0, 1.5  # of a component that reaches out, in its widths


class Tail(NamedTuple):
    column: int
    sign: int  # -1 for the lower
    n_thin: int = 0  # the draws of the rounds in which it was thin
    n_quiet: int = 0  # and those since


class Watch(NamedTuple):
    tails: Sequence[Tail]
    thin: list[Array]  # the particles of each that is thin now
    doubts: list[str]  # in words, those that keep the run from converging


def examine(before: Sequence[Tail], previous: Plan, n_absorbed: int, noise_factor: float, context: Context) -> Watch:
    """With the particles of the iterations from `n_absorbed` on."""
    pool, weights = context.pool, normalise(context.pool.tempered(1.0))
    typical, n_new, by_chance = weights @ weights, sum(pool.sizes[n_absorbed:]), _CHANCE_ROUNDS * previous.size
    if previous.beta < 1 or typical > 1 / _LEAST_ESS:
        return Watch(before, [], [])
    weighty, least = np.flatnonzero(weights > 1e-3 * typical), _THIN_ESS / np.sqrt(noise_factor)
    records, tails, thin = {tail[:2]: tail for tail in before}, [], []
    for column in np.flatnonzero(~context.prior.periodic).tolist():
        order = weighty[np.argsort(pool.draws.latent[weighty, column], kind="stable")]
        for sign, inwards in ((-1, order), (1, order[::-1])):
            tail = records.get((column, sign), Tail(column, sign))
            mass = max(_TAIL_ESS * typical, _LEAST_TAIL) / (_DEPTH if tail.n_thin > 1.5 * by_chance else 1)
            members = inwards[: 1 + np.searchsorted(np.cumsum(weights[inwards]), mass)]
            if weights[members].sum() ** 2 < least * weights[members] @ weights[members]:
                tails.append(Tail(column, sign, tail.n_thin + n_new))
                thin.append(members)
            elif tail.n_quiet + n_new < tail.n_thin:
                tails.append(tail._replace(n_quiet=tail.n_quiet + n_new))
    doubted = [tail for tail in tails if 2 * tail.n_quiet <= max(tail.n_thin - by_chance, 0)]
    names = context.prior.names
    return Watch(tails, thin, [f"the {'lower' if sign < 0 else 'upper'} tail of {names[j]}" for j, sign, *_ in doubted])


def flattened(latent: Array, log_weights: Array, tails: Sequence[Tail]) -> Array:
    """Log weights that rise, in these tails, as less mass lies further out."""
    weights, boosts = normalise(log_weights), np.zeros(len(log_weights))
    for tail in tails:
        inwards = np.argsort(-tail.sign * latent[:, tail.column], kind="stable")
        beyond = np.maximum(np.cumsum(weights[inwards]), _LEAST_TAIL / _DEPTH / 2)
        boosts[inwards] = np.maximum(boosts[inwards], _FLATTENING * np.log(_FAVOURED / beyond))
    return log_weights + boosts


def reaching(core: Mixture, tail: Tail) -> Mixture:
    """The component that goes farthest into a tail, moved on along the ridge that it lies on."""
    spreads = np.linalg.norm(core.factors[:, tail.column], axis=1)
    k = int(np.argmax(tail.sign * core.means[:, tail.column] + 2 * spreads))
    factor, way = core.factors[k], tail.sign * core.factors[k, tail.column] / spreads[k]
    stretch = np.linalg.cholesky(np.eye(core.ndim) + _STRETCH**2 * np.outer(way, way))
    moved = core.means[[k]] + _SHIFT * factor @ way
    return replace(core, weights=np.ones(1), means=moved, factors=(factor @ stretch)[None], tails=np.full(1, 0.1))
