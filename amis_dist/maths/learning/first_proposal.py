"""The first proposal: the prior, or what a user's start suggests with a share of the prior."""

from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np

from amis_dist.maths.arrays import log_ratio, normalise, tempered
from amis_dist.maths.learning.context import Context
from amis_dist.maths.learning.fitting.divergence import Sample
from amis_dist.maths.learning.fitting.growth import GOAL, fit_afresh
from amis_dist.maths.learning.fitting.initialisation import from_points, from_start
from amis_dist.maths.learning.guests import N_CHECKS, N_WITNESSES, Guests
from amis_dist.maths.learning.proposal import finished
from amis_dist.maths.learning.rounds import fitting_ess
from amis_dist.maths.learning.sizes import survey_size
from amis_dist.maths.learning.state import State
from amis_dist.maths.learning.surrogate.rounds import forecast_from_guests
from amis_dist.maths.learning.tempering import clipped
from amis_dist.maths.plan import Audit, Step
from amis_dist.maths.proposals import basins
from amis_dist.maths.proposals.mixture import MIN_REACH, REACH_MARGIN, Mixture

_GUESS_TAILS, _FITTED_TAILS = 0.3, 0.1


def first_step(context: Context) -> Step:
    prior, start, guests = context.prior, context.start, context.guests
    n_blind = survey_size(prior.ndim, context.exploration)
    if start is None:
        return Step(Mixture.prior(prior.ndim), context.size(n_blind), True, 0.0, False, Audit(), asdict(State()), [0])
    core, beta, tails = from_start(start, prior, context.rng), 1.0, _GUESS_TAILS
    if guests:
        with suppress(np.linalg.LinAlgError):
            (core, beta), tails, n_blind = _from_guests(guests, context), _FITTED_TAILS, n_blind // 2
    labels = basins.group(core) if guests else np.zeros(len(core), dtype=int)
    n_core = 2 * fitting_ess(core) if guests else 2 * n_blind
    parts = [(n_core, replace(core, tails=np.full(len(core), tails)))]
    parts += [(N_CHECKS, guests.checking(core))] if guests else []
    size = int(n_blind + sum(n for n, _ in parts))
    reach = max(MIN_REACH, REACH_MARGIN + core.farthest_centre)
    mixture = replace(Mixture.join(parts), prior_share=n_blind / size, reach=reach)
    mixture = finished(mixture, len(core), context.size(size), context.rng)
    n_pinned = N_WITNESSES if guests else 0
    state = asdict(State(beta=beta, n_pinned=n_pinned, n_repeated=n_pinned))
    return Step(mixture, context.size(size), True, beta, False, Audit(n_blind / size), state, labels.tolist())


def _from_guests(guests: Guests, context: Context) -> tuple[Mixture, float]:
    """A core, and the power of the likelihood that it aims at. Calls without weights need the surrogate."""
    rng, periodic, ess = context.rng, context.prior.periodic, 4 * context.prior.ndim + 20
    if guests.log_denominator is not None:
        weights = clipped(log_ratio(guests.values, guests.log_denominator), ess)
        core = from_points(guests.latent, weights, periodic, rng)
        sample = Sample.thinned(guests.latent, weights, guests.log_denominator, core, core.warp, rng)
        return fit_afresh(core, core.warp, sample, 2 * GOAL, context).mixture, 1.0
    if forecast := forecast_from_guests(guests, context):
        latent, sample = forecast.cut.unturn(forecast.sample.z), forecast.sample
        core = from_points(latent, normalise(np.log(sample.weights)), periodic, rng)
        return fit_afresh(core, forecast.cut, sample, 2 * GOAL, context).mixture, forecast.beta
    return from_points(guests.latent, clipped(tempered(guests.values, 1.0), ess), periodic, rng), 1.0
