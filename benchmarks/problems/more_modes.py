"""Further multimodal posteriors, of other kinds. Each has an exact evidence."""

import numpy as np
from scipy import special, stats

from benchmarks.problems.case import Case, between, normal
from benchmarks.problems.modes import lattice, linear_in_amplitudes


def by_quadrature(log_likelihood, bounds, n):
    middles = [low + (np.arange(n) + 0.5) * (high - low) / n for low, high in bounds.values()]
    values = np.concatenate([log_likelihood(part) for part in np.array_split(lattice(*middles), 50)])
    prior = {name: between(*ends) for name, ends in bounds.items()}
    return Case(log_likelihood, prior, log_evidence=float(special.logsumexp(values) - np.log(len(values))))


def ranging():
    """A source's place from its distances to three stations, which leave a mirror image."""
    stations = np.array([[-4, -3, 0], [5, -2, 1], [0, 5, -1]])
    ranges = np.linalg.norm(stations - [1, 1, 4], axis=1)

    def log_likelihood(x):
        return normal(np.linalg.norm(x[:, None] - stations, axis=2), ranges, 0.2).sum(1)

    return by_quadrature(log_likelihood, dict.fromkeys("xyz", (-8, 8)), 160)


def outliers():
    """A line with Cauchy errors through points that lie on two crossing lines."""
    t = np.linspace(-3, 3, 24)
    y = np.where(np.arange(24) % 2, 1 + 2 * t, -1 - t) + np.random.default_rng(0).normal(0, 0.1, 24)

    def log_likelihood(x):
        return -np.log(0.1 * np.pi * (1 + ((y - x[:, :1] - x[:, 1:] * t) / 0.1) ** 2)).sum(1)

    return by_quadrature(log_likelihood, {"intercept": (-10, 10), "slope": (-10, 10)}, 2000)


def change_point():
    """One step fitted to a series that has a raised stretch in its middle, so it may lie at either end."""
    t = np.arange(60.0)
    y = 1.5 * (np.abs(t - 29.5) < 10) + np.random.default_rng(0).normal(0, 0.5, 60)

    def basis(when):
        after = special.expit(t - when)
        return np.stack([1 - after, after], -1)

    grid = (np.arange(3000)[:, None] + 0.5) / 50
    return linear_in_amplitudes(basis, {"when": between(0, 60)}, y, 0.5, 3.0, grid, -np.log(3000))


def signs():
    """Five amplitudes, of which three are known only through their squares: eight modes of unequal mass."""
    seen, prior = np.array([4.0, 2.25, 9.0]), stats.norm(0.5, 3)
    grid, step = np.linspace(-10, 10, 40_001, retstep=True)
    squared = special.logsumexp(normal(grid[:, None] ** 2, seen, 0.3) + prior.logpdf(grid)[:, None], axis=0)
    evidence = (squared + np.log(step)).sum() + 2 * normal(1, 0.5, np.hypot(3, 0.2))

    def log_likelihood(x):
        return normal(x[:, :3] ** 2, seen, 0.3).sum(1) + normal(x[:, 3:], 1, 0.2).sum(1)

    return Case(log_likelihood, {f"a{j}": prior for j in range(5)}, log_evidence=float(evidence))


def tilted_clouds():
    """Three Gaussians in eight dimensions, each with its own axes and widths."""
    rng = np.random.default_rng(0)
    roots = [stats.ortho_group.rvs(8, random_state=rng) * rng.uniform(0.2, 0.8, 8) for _ in range(3)]
    clouds = [stats.multivariate_normal(rng.uniform(-5, 5, 8), root @ root.T) for root in roots]

    def log_likelihood(x):
        return special.logsumexp([np.atleast_1d(cloud.logpdf(x)) for cloud in clouds], 0, [[0.6], [0.3], [0.1]])

    return Case(log_likelihood, {f"x{j}": between(-10, 10) for j in range(8)}, log_evidence=-8 * np.log(20))


def robot_arm():
    """Two joints' angles from the place of the hand: the elbow may be up or down."""

    def log_likelihood(x):
        hand = np.exp(1j * x[:, 0]) + 0.7 * np.exp(1j * x.sum(1))
        return normal(hand.real, -1.1, 0.03) + normal(hand.imag, 0.3, 0.03)

    case = by_quadrature(log_likelihood, dict.fromkeys(("shoulder", "elbow"), (-np.pi, np.pi)), 1500)
    return Case(log_likelihood, case.prior, log_evidence=case.log_evidence, periodic=["shoulder", "elbow"])


def redshift():
    """One emission line that may be any of three, on a sloping continuum."""
    wavelengths, lines = np.linspace(6000, 9000, 150), np.array([3727.0, 4861.0, 6563.0])

    def basis(z):
        profile = np.exp(-0.5 * ((wavelengths[:, None] - lines * (1 + z[:, :, None])) / 40) ** 2).sum(2)
        return np.stack([profile, np.ones_like(profile), np.broadcast_to(wavelengths / 1500 - 5, profile.shape)], -1)

    y = basis(np.array([[1.0]]))[0] @ [2.0, 1.0, 0.3] + np.random.default_rng(0).normal(0, 0.4, 150)
    grid = (np.arange(15_000)[:, None] + 0.5) / 10_000
    return linear_in_amplitudes(basis, {"z": between(0, 1.5)}, y, 0.4, 2.0, grid, -np.log(len(grid)))


def flip_flop():
    """A drug's level after one dose. Absorption and elimination can change places, and the volume with them."""
    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])

    def basis(log_rates):
        absorption, elimination = np.exp(log_rates).T[:, :, None]
        slower, gap = np.minimum(absorption, elimination), np.abs(absorption - elimination)
        return (absorption * t * np.exp(-slower * t) * special.exprel(-gap * t))[:, :, None]

    y = 5 * basis(np.log([[1.2, 0.2]]))[0, :, 0] + np.random.default_rng(0).normal(0, 0.15, len(t))
    middles = -4 + (np.arange(900) + 0.5) / 150
    prior = {"absorption": between(-4, 2), "elimination": between(-4, 2)}
    return linear_in_amplitudes(basis, prior, y, 0.15, 20.0, lattice(middles, middles), -2 * np.log(900))


def moving_average():
    """A series' spectrum cannot tell a root of its moving average from the root's inverse."""
    shocks = np.random.default_rng(0).normal(0, 1, 201)
    power = np.abs(np.fft.rfft(shocks[1:] + 0.5 * shocks[:-1])[1:-1]) ** 2 / 200
    cosines = np.cos(2 * np.pi * np.arange(1, 100) / 200)

    def log_likelihood(x):
        spectrum = x[:, 1:] ** 2 * (1 + x[:, :1] ** 2 + 2 * x[:, :1] * cosines)
        return -(np.log(spectrum) + power / spectrum).sum(1)

    return by_quadrature(log_likelihood, {"theta": (-5, 5), "sigma": (0.05, 5)}, 1200)


def sparse_regression():
    """Seven coefficients, each with a spike at zero and a slab. Two predictors are nearly the same: either will do."""
    rng = np.random.default_rng(0)
    design = rng.normal(0, 1, (30, 7))
    design[:, 1] = design[:, 0] + rng.normal(0, 0.05, 30)
    y, widths, chances = design @ [2, 0, -1.5, 0, 0, 0, 0] + rng.normal(0, 1, 30), (0.1, 2.0), (0.8, 0.2)

    def log_likelihood(x):
        """The spike is part of the likelihood, so that the sampler is not told of it."""
        spiked = special.logsumexp(normal(x[:, :, None], 0, np.array(widths)), axis=2, b=np.array(chances))
        return normal(x @ design.T, y, 1).sum(1) + (spiked - normal(x, 0, widths[1])).sum(1)

    terms = [
        np.log(np.take(chances, slabs)).sum()
        + stats.multivariate_normal.logpdf(y, cov=np.eye(30) + design * np.take(widths, slabs) ** 2 @ design.T)
        for slabs in lattice(*[(0, 1)] * 7)
    ]
    prior = {f"b{j}": stats.norm(0, widths[1]) for j in range(7)}
    return Case(log_likelihood, prior, log_evidence=float(special.logsumexp(terms)))


MORE_MODES = {
    case.__name__: case
    for case in (
        *(ranging, outliers, change_point, signs, tilted_clouds),
        *(robot_arm, redshift, flip_flop, moving_average, sparse_regression),
    )
}
