"""Choosing the axes and the coupling in which a weighted sample is most like a Gaussian."""

from dataclasses import replace

import numpy as np

from amis_dist.maths.arrays import Array, weighted_moments
from amis_dist.maths.learning.chart import LATENT, LOG, Atlas
from amis_dist.maths.learning.fitting.curvature import Regressions
from amis_dist.maths.proposals.axes import END
from amis_dist.maths.proposals.warp import Warp

USABLE = END - 1  # a sample that comes nearer to an axis's end keeps the latent coordinate
_MAX_COUPLED_DIMENSIONS = 30
_PRICE_OF_AN_AXIS, _PRICE_OF_A_COUPLING = 0.02, 0.15  # in divergence


def straightening(
    z: Array, weights: Array, last: Warp, atlas: Atlas, may_couple: bool, rng: np.random.Generator
) -> list[Warp]:
    """Warps with no bend that are worth a fit: the best without a coupling, and the best with one if that pays."""
    weighty = weights > 1e-3 * (weights @ weights)
    z, weights, ndim = z[weighty], weights[weighty] / weights[weighty].sum(), z.shape[1]
    kinds = np.where(np.abs(z).max(axis=0) < USABLE, atlas.same_as, LATENT)
    mapped = [axes.forward(z) if (axes := atlas.axes(choice)) else (z, 0 * z) for choice in kinds]
    points, columns = np.stack([each for each, _ in mapped], axis=1), np.arange(ndim)
    costs = _PRICE_OF_AN_AXIS * (kinds > 0) - np.array([weights @ log_slopes for _, log_slopes in mapped])
    cov = weighted_moments(points.reshape(len(z), -1), weights)[1]
    current = kinds[atlas.choice(last.axes), columns]
    loss, plain = min((_descended(start, cov, costs) for start in (current, *kinds)), key=lambda found: found[0])
    warps = [replace(last.cut(), axes=atlas.axes(kinds[plain, columns]))]
    if not (may_couple and 2 <= ndim <= _MAX_COUPLED_DIMENSIONS) or 1 / (weights @ weights) < 4 * ndim + 20:
        return warps

    def on(choice: Array) -> Regressions:
        return Regressions(points[:, choice, columns], weights, costs[choice, columns].sum())

    choices = {tuple(kinds[choice, columns]) for choice in ((current, plain) if last.coupling else (plain,))}
    fits = {choice: on(np.array(choice)) for choice in sorted(choices)}
    order = fits[tuple(kinds[plain, columns])].best_order(last.coupling, rng)
    best = min(fits, key=lambda choice: fits[choice].loss(order))
    # A scale acts through its logarithm, which need not be the axis that suits it alone.
    is_scale = fits[best].coupling(order).log_scale.any(axis=0) & (kinds[LOG] > 0)
    if (logged := tuple(np.where(is_scale, kinds[LOG], best))) not in fits:
        fits[logged] = on(np.array(logged))
        best = min(best, logged, key=lambda choice: fits[choice].loss(order))
    if fits[best].loss(order) < loss - _PRICE_OF_A_COUPLING:
        warps.append(replace(last.cut(), axes=atlas.axes(np.array(best)), coupling=fits[best].coupling(order)))
    return warps


def _descended(start: Array, cov: Array, costs: Array) -> tuple[float, Array]:
    """Changes one axis at a time while that lowers a Gaussian's cross-entropy. `cov` is of all the kinds' columns."""
    (n_kinds, ndim), choice = costs.shape, start.copy()
    columns, spreads = np.arange(ndim), np.sqrt(np.diag(cov)) + 1e-300
    correlation = cov / np.outer(spreads, spreads) + 1e-13 * np.eye(len(cov))
    costs = costs + np.log(spreads).reshape(costs.shape)
    for j in np.tile(columns, 2):
        others, trials = np.delete(choice * ndim + columns, j), np.arange(n_kinds) * ndim + j
        across = correlation[np.ix_(others, trials)]
        explained = (across * np.linalg.solve(correlation[np.ix_(others, others)], across)).sum(axis=0)
        choice[j] = np.argmin(0.5 * np.log(np.maximum(1 - explained, 1e-13)) + costs[:, j])
    chosen = choice * ndim + columns
    return 0.5 * np.linalg.slogdet(correlation[np.ix_(chosen, chosen)])[1] + costs[choice, columns].sum(), choice
