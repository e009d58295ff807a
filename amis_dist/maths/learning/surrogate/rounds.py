"""Where the surrogate's tempering starts from, and which calls it learns from."""

from dataclasses import replace

import numpy as np

from amis_dist.maths.arrays import Array, tempered
from amis_dist.maths.learning.context import Context
from amis_dist.maths.learning.fitting.angles import best_cut
from amis_dist.maths.learning.guests import Guests
from amis_dist.maths.learning.probes import repeats
from amis_dist.maths.learning.surrogate.annealing import Annealer, Forecast, n_free
from amis_dist.maths.learning.surrogate.gaussian_process import Kernel
from amis_dist.maths.learning.surrogate.model import Calls, Surrogate
from amis_dist.maths.learning.tempering import clipped, highest_beta
from amis_dist.maths.proposals.kernel import MixtureSum
from amis_dist.maths.proposals.mixture import Mixture
from amis_dist.maths.proposals.warp import Warp

_MAX_GUEST_ROUNDS = 8


def forecast_from_particles(
    core: Mixture, aim: float, least: float, kernel: Kernel, context: Context
) -> Forecast | None:
    """Starts from the last core and from the best true particles alike, so that a wrong forecast is not inherited."""
    pool, chart, rng, n = context.pool, context.atlas.chart(core.warp.axes), context.rng, n_free(core.ndim)
    latent, values, log_denominator = pool.draws.latent, pool.log_likelihood, pool.log_denominator
    beta = max(aim, least) or highest_beta(pool.tempered, _starting_ess(core.ndim), 0.0)
    if (values > -np.inf).sum() < _starting_ess(core.ndim) or not beta:
        return None
    core = replace(core, tails=np.zeros(len(core)))
    drawn = core.bulk(n, rng)
    both = np.vstack([_resampled(latent, values, log_denominator, beta, rng), drawn])
    cut = best_cut(both, np.full(len(both), 1 / len(both)), context.prior.periodic, core.warp)
    distinct = np.ones(len(values), dtype=bool)
    for members in repeats(pool):
        distinct[members] = False
    latent, values, log_denominator = latent[distinct], values[distinct], log_denominator[distinct]
    if guests := context.guests:
        latent, values = np.vstack([latent, guests.latent]), np.concatenate([values, guests.values])
        log_denominator = np.concatenate([log_denominator, np.full(len(guests.values), np.median(log_denominator))])
    around, points = chart.points(cut.turn(both)), chart.points(cut.turn(latent))
    surrogate = Surrogate(
        Calls(points, values, log_denominator + chart.log_prior(cut.turn(latent))), around, beta, chart, kernel, rng
    )
    annealer = Annealer(surrogate, chart, cut, rng)
    from_core = annealer.resample(around[n:], MixtureSum([core], [1.0])(drawn), 3 * n // 4)
    return annealer.anneal(rng.permutation(np.vstack([around[: n // 4], from_core])), least)


def forecast_from_guests(guests: Guests, context: Context) -> Forecast | None:
    """As far as they alone can take it, starting as if they were draws of the prior."""
    chart, rng, ndim, even = context.atlas.chart(), context.rng, context.prior.ndim, np.zeros(len(guests.values))
    beta = highest_beta(lambda power: tempered(guests.values, power), _starting_ess(ndim), 0.0)
    if not beta:
        return None
    latent = _resampled(guests.latent, guests.values, even, beta, rng)
    cut = best_cut(latent, np.full(len(latent), 1 / len(latent)), context.prior.periodic, Warp.identity(ndim))
    calls, around = Calls(chart.points(cut.turn(guests.latent)), guests.values, even), chart.points(cut.turn(latent))
    best: Forecast | None = None
    for _ in range(_MAX_GUEST_ROUNDS):
        surrogate = Surrogate(calls, around, beta, chart, best.kernel if best else Kernel(), rng)
        if not (forecast := Annealer(surrogate, chart, cut, rng).anneal(around, 1.01 * best.beta if best else 0.0)):
            break
        best, beta, around = forecast, forecast.beta, chart.points(forecast.sample.z[: n_free(ndim)])
    return best


def _starting_ess(ndim: int) -> int:
    return 2 * ndim + 20


def _resampled(latent: Array, values: Array, log_denominator: Array, beta: float, rng: np.random.Generator) -> Array:
    """Among the calls that are not far below the best."""
    ndim, drops = latent.shape[1], -tempered(values, beta)
    weights = clipped(-drops - log_denominator, _starting_ess(ndim)) * (drops < 2 * ndim + 8) + 1e-9 * (drops == 0)
    return latent[rng.choice(len(latent), n_free(ndim), p=weights / weights.sum())]
