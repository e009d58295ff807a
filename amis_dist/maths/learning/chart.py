"""The coordinates that a parameter may be given, and those in which the log-likelihood is modelled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from amis_dist.maths.arrays import LOG_2PI, Array
from amis_dist.maths.priors.prior import Prior
from amis_dist.maths.proposals.axes import END, KNOTS, Axes

LATENT, QUANTILE, VALUE, LOG = range(4)
_TAILS = np.array([0, 25, 58])  # the knots that have about 1e-9, 1e-6 and 1e-3 of the prior beyond them


@dataclass(frozen=True, eq=False)
class Atlas:
    """Each kind of axis for each parameter. A choice is an array that has a kind for each."""

    tables: Array  # (kinds, d, knots), of about unit variance under the prior
    same_as: Array  # (kinds, d): the first kind that is the same axis, or LATENT if the parameter has none of the kind
    natural: Array  # the choice that needs no data: the quantile if the prior stays level up to both bounds
    logs: Mapping[int, Axes]  # of each positive parameter

    @classmethod
    def of(cls, prior: Prior) -> "Atlas":
        ndim, is_free = prior.ndim, prior.is_marginal & ~prior.periodic
        paths = [prior.from_latent(np.outer(KNOTS, axis)) for axis in np.eye(ndim)]
        values = np.array([path[:, j] if is_free[j] else KNOTS for j, path in enumerate(paths)])
        logs = np.log(np.clip(np.abs(values), 1e-300, 1e300))
        signed = np.sign(values[:, :1] + values[:, -1:]) * logs  # which does not increase if the sign can change
        tables = _standardised(np.array(np.broadcast_arrays(KNOTS, ndtr(KNOTS), values, signed)))
        same_as = np.zeros(tables.shape[:2], dtype=int)
        for kind, j in np.ndindex(same_as.shape):
            if np.isfinite(tables[kind, j]).all() and Axes(np.array([j]), tables[kind, [j]]).is_increasing:
                same_as[kind, j] = np.argmax(np.isclose(tables[:, j], tables[kind, j], atol=1e-6).all(axis=1))
        natural = np.where([_is_level(path) for path in paths] | prior.periodic, QUANTILE, LATENT)
        positive = np.flatnonzero(is_free & (prior.bounds[:, 0] >= 0)).tolist()
        return cls(tables, same_as, natural, {j: Axes(np.zeros(1, dtype=int), logs[[j]]) for j in positive})

    def axes(self, choice: Array) -> Axes | None:
        columns = np.flatnonzero(choice)
        return Axes(columns, self.tables[choice[columns], columns]) if len(columns) else None

    def choice(self, axes: Axes | None) -> Array:
        choice = np.zeros(len(self.natural), dtype=int)
        if axes:
            gaps = np.nan_to_num(np.abs(self.tables[:, axes.columns] - axes.tables).max(axis=2), nan=np.inf)
            choice[axes.columns] = self.same_as[gaps.argmin(axis=0), axes.columns]
        return choice

    def chart(self, axes: Axes | None = None) -> "Chart":
        """With these axes, and the natural ones for the other parameters."""
        choice = self.choice(axes)
        return Chart(self.axes(np.where(choice, choice, self.natural)), self.logs)


@dataclass(frozen=True, eq=False)
class Chart:
    """Maps turned latent points z."""

    axes: Axes | None
    log_curves: Mapping[int, Axes]

    def points(self, z: Array) -> Array:
        return self.axes.forward(z)[0] if self.axes else z

    def z(self, points: Array) -> Array:
        return self.axes.backward(points) if self.axes else points

    def logs(self, z: Array) -> Array:
        """Of the positive parameters."""
        columns = [curve.forward(np.clip(z[:, [j]], -END - 2, END + 2))[0] for j, curve in self.log_curves.items()]
        return np.hstack([z[:, :0], *columns])

    def log_prior(self, z: Array) -> Array:
        """The density of the points that `z` map to."""
        log_density = -0.5 * (z**2 + LOG_2PI).sum(axis=1)
        if not self.axes:
            return log_density
        is_inside = (np.abs(z[:, self.axes.columns]) <= END).all(axis=1)
        return np.where(is_inside, log_density - self.axes.forward(z)[1].sum(axis=1), -np.inf)


def _standardised(tables: Array) -> Array:
    shares = np.exp(-0.5 * KNOTS**2) * (np.abs(KNOTS) < 3)
    with np.errstate(all="ignore"):
        centred = tables - np.average(tables, -1, shares, keepdims=True)
        return centred / np.sqrt(np.average(centred**2, -1, shares, keepdims=True))


def _is_level(path: Array) -> bool:
    """Towards a level end, a thousandth of the mass takes about a thousandth of the length."""
    outer, inner = np.abs(np.diff(path[np.array([_TAILS, -1 - _TAILS])], axis=1)).max(axis=2).T
    return bool((outer < 0.01 * inner).all())
