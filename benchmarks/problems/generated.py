"""Fresh problems from a seed, in five families.

Each likelihood is a normalised density that can be drawn from exactly. So the evidence is the prior's mean over those
draws, and the moments are theirs: with 400,000 draws and a wide prior, both are good to about 0.002.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from benchmarks.problems.case import Case, between, guarded, normal

_N_DRAWS = 400_000


class Shape(NamedTuple):
    log_density: Callable[[np.ndarray], np.ndarray]
    draws: np.ndarray


def _root(ndim, narrowest, rng):
    """Of a covariance with random axes."""
    return stats.ortho_group.rvs(ndim, random_state=rng) * np.geomspace(1, narrowest, ndim)


def _gaussian(x, root):
    return normal(np.linalg.solve(root, x.T)).sum(0) - np.linalg.slogdet(root)[1]


def ridges(rng):
    """A thin Gaussian, of which up to two coordinates are bent along a parabola or a wave."""
    ndim = rng.integers(3, 9)
    root, bent = _root(ndim, 10 ** rng.uniform(-2, -0.7), rng), rng.permutation(ndim - 1)[: rng.integers(3)] + 1
    sizes, is_wave, width = rng.uniform(0.1, 0.5, len(bent)), rng.random(len(bent)) < 0.5, np.linalg.norm(root[0])

    def bends(x):
        shift, along = np.zeros(x.shape), x[:, :1] / width
        shift[:, bent] = sizes * np.where(is_wave, np.sin(along), along**2 / 2)
        return shift

    straight = rng.standard_normal((_N_DRAWS, ndim)) @ root.T
    return Shape(lambda x: _gaussian(x - bends(x), root), straight + bends(straight))


def funnels(rng):
    """One coordinate sets the spread of several others, about zero or about a further one."""
    ndim = rng.integers(3, 9)
    slopes = rng.uniform(0.3, 0.9) * (np.arange(ndim - 2) <= rng.integers(ndim - 2))
    pull = rng.choice([0.0, 1.0])

    def log_density(x):
        return normal(x[:, :2]).sum(1) + normal(x[:, 2:], pull * x[:, 1:2], np.exp(slopes * x[:, :1])).sum(1)

    draws = rng.standard_normal((_N_DRAWS, ndim))
    draws[:, 2:] = pull * draws[:, 1:2] + np.exp(slopes * draws[:, :1]) * draws[:, 2:]
    return Shape(log_density, draws)


def heavy_tails(rng):
    """A multivariate Student t, or a rotated product of such."""
    ndim, freedom = rng.integers(2, 8), rng.uniform(2, 5)
    root = _root(ndim, rng.uniform(0.1, 0.7), rng)
    if rng.random() < 0.5:
        joint = stats.multivariate_t(np.zeros(ndim), root @ root.T, freedom)
        return Shape(lambda x: np.atleast_1d(joint.logpdf(x)), joint.rvs(_N_DRAWS, random_state=rng))

    def log_density(x):
        return stats.t.logpdf(np.linalg.solve(root, x.T), freedom).sum(0) - np.linalg.slogdet(root)[1]

    return Shape(log_density, rng.standard_t(freedom, (_N_DRAWS, ndim)) @ root.T)


def modes(rng):
    """Two to five Gaussians, each with its own mass, axes and widths, and no symmetry."""
    ndim, n_modes = rng.integers(2, 7), rng.integers(2, 6)
    centres, masses = rng.uniform(-8, 8, (n_modes, ndim)), rng.dirichlet(np.full(n_modes, 3))
    roots = np.array([rng.uniform(0.6, 1) * _root(ndim, rng.uniform(0.3, 0.8), rng) for _ in masses])

    def log_density(x):
        terms = [_gaussian(x - centre, root) for centre, root in zip(centres, roots, strict=True)]
        return special.logsumexp(terms, 0, masses[:, None])

    which = rng.choice(n_modes, _N_DRAWS, p=masses)
    return Shape(log_density, centres[which] + (roots[which] @ rng.standard_normal((_N_DRAWS, ndim, 1)))[:, :, 0])


def hard_edges(rng):
    """A Gaussian whose likelihood is zero beyond up to three slanted planes."""
    ndim = rng.integers(2, 8)
    root, cuts = _root(ndim, rng.uniform(0.1, 0.7), rng), rng.uniform(-1, 0.5, min(rng.integers(1, 4), ndim))
    parts = stats.truncnorm(np.append(cuts, np.full(ndim - len(cuts), -np.inf)), np.inf)

    def log_density(x):
        return parts.logpdf(np.linalg.solve(root, x.T).T).sum(1) - np.linalg.slogdet(root)[1]

    return Shape(log_density, special.ndtri(rng.uniform(special.ndtr(parts.args[0]), 1, (_N_DRAWS, ndim))) @ root.T)


GENERATORS = {shape.__name__: shape for shape in (ridges, funnels, heavy_tails, modes, hard_edges)}


def generated(family: str, seed: int) -> Case:
    """The shape, in shuffled columns with random units, under uniform, normal and log-uniform priors."""
    rng = np.random.default_rng([seed, list(GENERATORS).index(family)])
    log_density, draws = GENERATORS[family](rng)
    ndim = draws.shape[1]
    order, (low, middle, high) = rng.permutation(ndim), np.quantile(draws, [0.001, 0.5, 0.999], axis=0)
    margins = (high - low) * (0.1 if family == "modes" else 10 ** rng.uniform(-0.5, 1)) * rng.uniform(0.3, 1, (2, ndim))
    lengths, origins = high - low + margins.sum(0), low - margins[0]
    units = 10 ** rng.uniform(-2, 2, ndim)
    offsets, kinds = units * lengths * rng.uniform(0.01, 0.3, ndim), rng.choice(3, ndim, p=[0.5, 0.25, 0.25])
    priors = [
        (between(a, a + length), stats.norm(a + length / 2, length / 3), stats.loguniform(a, a + length))[kind]
        for a, length, kind in zip(offsets, units * lengths, kinds, strict=True)
    ]

    def in_shape(x):
        return (x[:, np.argsort(order)] - offsets) / units + origins

    def reported(x):
        """Tamed, so that a heavy tail has a spread that a sample can measure."""
        return np.arcsinh((in_shape(x) - middle) / widths)

    widths = np.ptp(np.quantile(draws, [0.16, 0.84], axis=0), axis=0)
    points = (draws - origins) * units + offsets
    weights = np.prod([prior.pdf(column) for prior, column in zip(priors, points.T, strict=True)], axis=0)
    values = reported(points[:, order])
    mean = np.average(values, 0, weights)
    answers = mean, np.sqrt(np.average((values - mean) ** 2, 0, weights)), float(np.log(weights.mean() * units.prod()))
    prior = {f"x{j}": priors[j] for j in order}
    return Case(guarded(lambda x: log_density(in_shape(x))), prior, *answers, reported=reported)
