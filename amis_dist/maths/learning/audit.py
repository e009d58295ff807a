"""What the particles show a proposal to lack."""

import numpy as np

from amis_dist.maths.arrays import Array
from amis_dist.maths.plan import Plan
from amis_dist.maths.pool import Pool
from amis_dist.maths.proposals.kernel import MixtureSum
from amis_dist.maths.proposals.mixture import Mixture
from amis_dist.maths.weights.evidence import first_measuring, is_precise
from amis_dist.maths.weights.summaries import effective_sample_size

UNDERRATED = 10  # a ratio of the target's density to a proposal's that calls for a repair
_OVERLOOKED = 0.01  # a proposal that is twice as far off on this much mass does not cover the posterior
_LIGHT = 5e-4  # of the mass


def is_covered(core: Mixture, previous: Plan, pool: Pool, noise_factor: float) -> bool:
    """Whether the draws that count towards the evidence can stand, and the next ones may be added to them.

    They cannot if their first proposal is proven to have missed some mass, or if one weight has ruined their error.
    Two heavy weights prove nothing: to start afresh at each would keep only the quiet iterations.
    """
    if previous.beta < 1:
        return False
    first, ess = first_measuring(pool.plans), effective_sample_size(pool.tempered(1.0))
    oldest = (pool.plans[first] if first < len(pool.plans) else previous).proposal
    assert isinstance(oldest, Mixture)
    target = pool, 1.0, pool.log_mass(1.0), 2 * UNDERRATED * noise_factor
    by_core, by_oldest = underrated(core, *target)[1], underrated(oldest, *target)[1]
    is_ruined = sum(pool.sizes[first:]) > ess and not is_precise(pool.evidence()[1], ess)
    return bool(by_core.sum() < 3 * _OVERLOOKED and np.sort(by_oldest)[:-2].sum() < _OVERLOOKED and not is_ruined)


def underrated(proposal: Mixture, pool: Pool, beta: float, log_mass: float, factor: float) -> tuple[Array, Array]:
    """The particles at which the target's density is `factor` times the proposal's, and their shares of its mass."""
    log_target = beta * pool.log_likelihood - log_mass
    masses = np.exp(np.minimum(log_target - pool.log_denominator - np.log(len(log_target)), 0))
    # Light particles are thinned, each that is kept standing for a step of their cumulative mass.
    steps = np.floor(np.cumsum(np.minimum(masses, _LIGHT)) / _LIGHT)
    found = np.flatnonzero((np.diff(steps, prepend=0) > 0) | (masses >= _LIGHT))
    found = found[lacks(proposal, pool.draws.latent[found], log_target[found], factor)]
    return found, np.maximum(masses[found], _LIGHT)


def lacks(proposal: Mixture, latent: Array, log_target: Array | float, factor: float = UNDERRATED) -> Array:
    """Whether it is that many times too low at each point. The target is normalised, and relative to the prior."""
    return log_target - MixtureSum([proposal], [1.0])(latent) > np.log(factor)
