"""Finding a mode's twins from that mode alone.

Equal modes mostly come from labels that can be swapped or signs that can be flipped. So one call is made at each image
of the best particle under such maps. A map whose image is high, and new, is then applied to every mode.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, compress, repeat
from typing import Any, NamedTuple

import numpy as np

from amis_dist.maths.arrays import Array
from amis_dist.maths.learning.audit import lacks
from amis_dist.maths.learning.context import Context
from amis_dist.maths.learning.modes import Core, bulk_depth
from amis_dist.maths.learning.probes import Probe, value_of
from amis_dist.maths.priors.prior import Prior
from amis_dist.maths.proposals.mixture import Mixture, Parts

_A_DIMENSION, _A_CALL = 4, 0.02  # trials, by whichever allows more
_LOWER = 7.0  # by which an image's log-likelihood, and its log prior, may be lower
_MOST_SWAPPED = 30  # parameters from which a swap may start
_CLOUD = 20  # points for each dimension, to carry a component over

# Parameter j of an image is parameter |map[j]| - 1, negated if map[j] is negative. An empty map mirrors the prior.
Map = Sequence[int]


class Image(NamedTuple):
    mapping: Map
    source: Probe
    value: float  # at the source
    probe: Probe


class Twinning(NamedTuple):
    sources: Sequence[Probe] = ()  # one in each mode whose images have been tried
    maps: Sequence[Map] = ()  # that have led to a twin, or to a known mode
    trials: Sequence[Image] = ()
    found: Sequence[Image] = ()  # trials that were high, and are now drawn around
    sent_at: int = -1  # the iteration that has the trials, or that first drew around those found

    @classmethod
    def read(cls, stored: Sequence[Any]) -> "Twinning":
        sources, maps, trials, found, sent_at = stored
        return cls(sources, maps, [Image(*each) for each in trials], [Image(*each) for each in found], sent_at)

    @property
    def is_open(self) -> bool:
        return bool(self.trials or self.found)


def advance(
    twinning: Twinning, core: Core, iteration: int, noise: float, context: Context
) -> tuple[Twinning, list[Mixture]]:
    """With the values that have come in; and the twins that have had their first draws, and can now be fitted."""
    pool, maps, found, known = context.pool, list(twinning.maps), [], core.mixture
    if not twinning.is_open or twinning.sent_at >= len(pool.plans):
        return twinning, []
    for trial in twinning.trials:
        value = value_of(trial.probe, twinning.sent_at, pool)
        is_new = lacks(known, np.array([trial.probe]), value - pool.log_mass(1.0))[0]
        if is_new and value > trial.value - _LOWER - 4 * noise:
            maps += [trial.mapping] * (trial.mapping not in maps)
            found.append(trial)
            known = Mixture.join([(1.0, known), *components(Twinning(found=[trial]), core, context)])
    twins = [twin for _, twin in components(twinning, core, context)]
    return Twinning(twinning.sources, maps, (), found, iteration), twins


def with_trials(twinning: Twinning, core: Core, iteration: int, most: int, context: Context) -> Twinning:
    """Of every likely map on the first mode, and of the proven maps on each other mode that is about as high."""
    pool, prior, sources, proven = context.pool, context.prior, list(twinning.sources), twinning.maps
    if twinning.is_open or (sources and not twinning.maps):
        return twinning
    trials, most = list[Image](), min(most, int(max(_A_DIMENSION * prior.ndim, _A_CALL * sum(pool.sizes))))
    high = np.flatnonzero(pool.log_likelihood >= pool.log_likelihood.max() - bulk_depth(prior.ndim))
    high = high[np.argsort(-pool.log_likelihood[high], kind="stable")]
    modes, firsts = np.unique(core.owners(pool.draws.latent[high]), return_index=True)
    for best in high[np.sort(firsts[~np.isin(modes, core.owners(np.array(sources)) if sources else [])])]:
        source, value = pool.draws.latent[best].tolist(), float(pool.log_likelihood[best])
        if len(trials) >= most or not (maps := proven if sources else list(_likely_maps(prior))):
            break
        images, is_possible = _images(np.tile(source, (len(maps), 1)), maps, prior)
        is_possible &= core.mixture.warp.spans_latent(images)
        is_new = lacks(core.mixture, images, value - pool.log_mass(1.0))
        if not sources and core.n_modes > 2:  # a map onto another known mode needs no call to prove it
            is_other = core.owners(images) != core.owners(np.array([source]))
            proven = list(compress(maps, is_possible & ~is_new & is_other))
        trials += compress(map(Image, maps, repeat(source), repeat(value), images.tolist()), is_possible & is_new)
        sources.append(source)
    return Twinning(sources, proven, trials[:most], (), iteration)


def components(twinning: Twinning, core: Core, context: Context) -> Parts:
    """For each twin that was found, the image of its source's mode, unless the prior leaves too little of that."""
    twins = []
    for twin in twinning.found:
        mode, parts = core.mixture.select(core.labels == core.owners(np.array([twin.source]))[0]), []
        for k, weight in enumerate(mode.weights):
            if len(cloud := mode.select(slice(k, k + 1)).bulk(_CLOUD * mode.ndim, context.rng)):
                images, is_possible = _images(cloud, [twin.mapping] * len(cloud), context.prior)
                if is_possible.sum() > 2 * mode.ndim:
                    parts.append((weight, Mixture.around(images[is_possible], mode.warp)))
        twins += [(1 / (core.n_modes + len(twinning.found)), Mixture.join(parts))] if parts else []
    return twins


def _likely_maps(prior: Prior) -> Iterator[Map]:
    """Flips, then swaps of evenly spaced parameters: first those whose priors are most alike, and the most of them."""
    ndim, same = prior.ndim, np.arange(1, prior.ndim + 1)
    yield from ([], (-same).tolist())
    ends = prior.from_latent(np.outer([-1, 1], np.ones(ndim)))
    widths = np.ptp(ends, axis=0)
    unlikeness = np.abs(ends[:, :, None] - ends[:, None]).sum(axis=0) / (widths + widths[:, None])
    ranks = {tuple(np.where(same == j, -j, same).tolist()): (0.0, -ndim) for j in same}
    for first, second in combinations(range(min(ndim, _MOST_SWAPPED)), 2):
        for step in (1, *range(second - first + 1, min(ndim, _MOST_SWAPPED) - second)):
            offsets = np.arange(0, ndim - second, step)[: second - first if step == 1 else None]
            for count in range(1, len(offsets) + 1):
                left, right, swap = first + offsets[:count], second + offsets[:count], same.copy()
                swap[left], swap[right] = same[right], same[left]
                ranks[tuple(swap.tolist())] = round(unlikeness[left, right].max(), 1), -count
    yield from map(list, sorted(ranks, key=ranks.__getitem__))


def _images(latent: Array, maps: Sequence[Map], prior: Prior) -> tuple[Array, Array]:
    """Each point under its map, and whether the prior allows that. A JointPrior's points are mapped in its cube."""
    rows = np.array([mapping or -np.arange(1, prior.ndim + 1) for mapping in maps])
    signs, sources = np.sign(rows), np.abs(rows) - 1
    images = signs * np.take_along_axis(latent, sources, axis=1)
    if not np.isnan(prior.log_density(prior.from_latent(latent[:1]))[0]):
        x = signs * np.take_along_axis(prior.from_latent(latent), sources, axis=1)
        is_inside, by_value = prior.log_density(x) > -np.inf, np.array([bool(mapping) for mapping in maps])
        images[by_value] = np.inf
        if (by_value & is_inside).any():
            images[by_value & is_inside] = prior.to_latent(x[by_value & is_inside])
    is_possible = (images**2 - latent**2).sum(axis=1) / 2 < _LOWER
    return np.where(is_possible[:, None], images, latent), is_possible
