"""Signs that the weights describe an artefact of the numbers, and not the posterior that the user meant."""

import numpy as np

from amis_dist.maths.arrays import Array, normalise
from amis_dist.maths.plan import Draws

WINDOW = 4000  # the latest particles are enough to show these
_LEAST_PARTICLES = 50
_HIGHEST_PENALTY = -20.0  # a flat log-likelihood above it is taken at its word
_PENALTIES = -np.outer([1, 5], 10.0 ** np.arange(3, 14)).ravel()
_FLOORS = np.log([1e-30, 1e-50, 1e-100, 1e-200, 1e-300, np.finfo(float).tiny, np.finfo(float).smallest_subnormal])
_NEAR = 3.0  # what another term may add at its best; a thousandth of a penalty is allowed too
_ADVICE = (
    "If that is a penalty or a floor for bad points, no better region has been found: return -inf instead, and narrow "
    "the prior or give a `start`."
)
_FAR, _END_OF_THE_CUBE, _STUCK_MASS = 6.0, 8.0, 0.01  # latent coordinates: only six floats lie between Φ(8) and 1
_FEWEST_VALUES = 12  # a coarser grid moves a mean or a width noticeably
_NARROW = 1e-6  # in the prior's widths; a wider posterior with few values is a parameter that was meant to be discrete


def artefacts(draws: Draws, log_likelihood: Array, log_weights: Array) -> list[str]:
    positive = log_weights > -np.inf
    if positive.sum() < _LEAST_PARTICLES:
        return []
    weights = normalise(log_weights[positive])
    draws, values = draws[positive], log_likelihood[positive]
    penalty = _flat_penalty(values, weights) or _penalty_with_a_term(draws.latent, values, weights)
    return penalty + (_grid(draws, weights) or _far_tail(draws, weights))


def _flat_penalty(log_likelihood: Array, weights: Array) -> list[str]:
    """One low value that holds the posterior, and is a round number, or a floor that few calls have risen above."""
    value = float(np.quantile(log_likelihood, 0.5, weights=weights, method="inverted_cdf"))
    flat = log_likelihood == value
    is_floor = value == log_likelihood.min() and (~flat).sum() < _LEAST_PARTICLES
    is_suspect = value <= _HIGHEST_PENALTY and flat.sum() >= _LEAST_PARTICLES and (is_floor or value.is_integer())
    if not is_suspect or weights[flat].sum() < 0.5:
        return []
    return [
        f"The log-likelihood is exactly {value:.10g} over most of the posterior. {_ADVICE} If the likelihood is meant "
        "to be flat, return 0."
    ]


def _penalty_with_a_term(latent: Array, log_likelihood: Array, weights: Array) -> list[str]:
    """The best value is near a usual stand-in for zero, and the parameters that set it off have kept their prior.

    A true likelihood is near one of the floors more often by chance, so for those half of the parameters must have.
    """
    top, error = float(log_likelihood.max()), np.sqrt(weights @ weights)
    n_untouched = ((np.abs(weights @ latent) < 4 * error) & (np.abs(weights @ latent**2 - 1) < 6 * error)).sum()
    is_penalty = n_untouched > 0 and (np.abs(top - _PENALTIES) < _NEAR - _PENALTIES / 1000).any()
    is_floor = 2 * n_untouched >= latent.shape[1] and (np.abs(top - _FLOORS) < _NEAR).any()
    if error**-2 < _LEAST_PARTICLES or not (is_penalty or is_floor):
        return []
    return [
        f"The best log-likelihood is {top:.10g}, and has no bearing on {n_untouched} of the parameters. {_ADVICE} If "
        "the value is true, add a constant that brings it near 0."
    ]


def _far_tail(draws: Draws, weights: Array) -> list[str]:
    """Mass so far out in the prior that its values repeat, or that a JointPrior's unit cube has no digits left."""
    for j, (x, z) in enumerate(zip(draws.samples.T, draws.latent.T, strict=True)):
        far = np.flatnonzero(np.abs(z) > _FAR)
        _, which, counts = np.unique(x[far], return_inverse=True, return_counts=True)
        is_stuck = (counts[which] > 1) | (np.isnan(draws.log_prior[far]) & (z[far] > _END_OF_THE_CUBE))
        if weights[far[is_stuck]].sum() > _STUCK_MASS:
            return [
                f"The posterior of parameter {j + 1} lies so far in its prior's tail that the prior has run out "
                f"of digits, near {x[far[np.argmax(weights[far])]]:.6g}. The true one may lie further out. "
                "Widen the prior."
            ]
    return []


def _grid(draws: Draws, weights: Array) -> list[str]:
    ess, found = 1 / (weights @ weights), []
    for j, (x, z) in enumerate(zip(draws.samples.T, draws.latent.T, strict=True)):
        if ess >= _LEAST_PARTICLES and np.sqrt(weights @ (z - weights @ z) ** 2) < _NARROW:
            values, which = np.unique(x, return_inverse=True)
            masses = np.bincount(which, weights)
            if masses @ masses > 1 / _FEWEST_VALUES:
                found.append(
                    f"The posterior of parameter {j + 1} is finer than the floating-point grid of its prior near "
                    f"{values[np.argmax(masses)]:.17g}, so its width and the evidence are wrong. Narrow the prior, or "
                    "sample the offset from that value."
                )
    return found
