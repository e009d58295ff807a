"""A Gaussian process on the log-likelihood: a quadratic, plus a Matérn remainder that grows with distance, plus noise.

It models -c log(1 + drop / c), where a drop is how far a value lies below the best, so that huge drops do no harm.
Many models have a parameter s for the scale of their errors, and then the log-likelihood is a misfit divided by a power
of s, less a multiple of log s. So the process may take that form, for one positive parameter.

All its settings are chosen by leave-one-out prediction, which also calibrates its errors. Where the likelihood is zero,
the nearest call decides.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from amis_dist.maths.arrays import Array, normalise

_SOFTENINGS = np.array([0.3, 1.5, 8, 1e6])  # c, per dimension
_HOPELESS_DROP = 1e5  # per dimension; such a call says only that its place is excluded
_JITTER = 1e-11
_MAX_TRIALS = 9
_GAIN = 0.01  # in log predictive density a point: less is not worth a further step
_DOF = 4  # of the errors by which settings are judged, so that one kink does not choose them


class Kernel(NamedTuple):
    """The first four are steps on a grid."""

    size: int = -1  # of the remainder, against the quadratic
    length: int = 1
    noise: int = -2  # against the remainder
    focus: int = 0  # how much less the remainder varies along directions that the likelihood has not narrowed
    scale: int = 0  # which of the positive parameters is s
    power: int = 0  # of s that divides the misfit


_GRID = {"length": (1.8, -2, 3), "noise": (4.0, -4, 2), "focus": (0.2, 0, 2), "size": (8.0, -3, 0)}  # factor; range


def _setting(kernel: Kernel, name: str) -> float:
    return _GRID[name][0] ** getattr(kernel, name)


class Inputs(NamedTuple):
    """Points that are about standard normal where it matters, and the logs of their positive parameters, about 0."""

    white: Array
    logs: Array

    def part(self, which: Array) -> "Inputs":
        return Inputs(self.white[which], self.logs[which])


class _Solution(NamedTuple):
    loss: float
    kernel: Kernel
    softening: float
    variance: float
    coefficients: Array
    inverse_factor: Array


class GaussianProcess:
    """For values in units where a drop of 1 matters. `narrowing` is 0 along an axis that is as wide as the prior."""

    def __init__(self, inputs: Inputs, values: Array, narrowing: Array, kernel: Kernel) -> None:
        self._ndim, self._best, self._narrowing = len(narrowing), values.max(), narrowing
        modelled = self._best - values < _HOPELESS_DROP * self._ndim
        if (lowest := values == values[modelled].min()).sum() > 2:  # one value for many points is a penalty
            modelled &= ~lowest
        if modelled.sum() < self._ndim + 5:
            raise np.linalg.LinAlgError
        self._inputs, self._drops = inputs.part(modelled), self._best - values[modelled]
        self._excluded = inputs.white[~modelled]
        self._own_quadratic = self._quadratic(self._inputs, self._inputs)
        self._own_distances: dict[int, Array] = {}
        self._solution = self._best_solution(kernel)

    @property
    def kernel(self) -> Kernel:
        return self._solution.kernel

    def predict(self, inputs: Inputs) -> tuple[Array, Array]:
        """Values, and their standard deviations."""
        distances = self._distances(inputs.white, self._inputs.white, self.kernel)
        across = self._covariance(inputs, self._inputs, distances, self._quadratic(inputs, self._inputs), self.kernel)
        values, units = self._values(inputs, across)
        explained = self._explained(across)
        own = ((1 + (inputs.white**2).mean(axis=1)) / self._growth(inputs)) ** 2 + _setting(self.kernel, "size") ** 2
        own += (self._log_terms(inputs, self.kernel) ** 2).sum(axis=1)
        if len(self._excluded):
            nearest = self._distances(inputs.white, self._excluded, self.kernel).min(axis=1)
            values[nearest < distances.min(axis=1)] = -np.inf
        return values, units * np.sqrt(np.abs(own - np.einsum("mn,mn->n", explained, explained)))

    def errors(self, inputs: Inputs) -> tuple[float, float]:
        """The typical error of its values at these points, less what they all share; and a call's typical noise."""
        kernel = self.kernel
        across, own = (
            self._covariance(
                inputs, each, self._distances(inputs.white, each.white, kernel), self._quadratic(inputs, each), kernel
            )
            for each in (self._inputs, inputs)
        )
        explained, units = self._explained(across), self._values(inputs, across)[1]
        cov, shares = (own - explained.T @ explained) * np.outer(units, units), normalise(-2 * np.log(units))
        variances = np.abs(np.diag(cov) - 2 * cov @ shares + shares @ cov @ shares)
        return _typical(np.sqrt(variances)), _typical(units) * _setting(kernel, "size") * _setting(kernel, "noise")

    def _values(self, inputs: Inputs, across: Array) -> tuple[Array, Array]:
        """And what a unit of the process is in values there."""
        solution, amplitudes = self._solution, self._amplitudes(inputs, self.kernel)
        log_stretches = np.clip(-amplitudes * (across @ solution.coefficients) / solution.softening, -50, 50)
        units = amplitudes * np.exp(np.maximum(log_stretches, 0)) * np.sqrt(solution.variance)
        return self._best - solution.softening * np.expm1(log_stretches), units

    def _explained(self, across: Array) -> Array:
        return blas.dtrmm(1.0, self._solution.inverse_factor, across.T, lower=True)

    def _growth(self, inputs: Inputs) -> Array:
        """What a quadratic leaves out grows as the cube of the distance."""
        return (1 + (inputs.white**2).mean(axis=1) / 2) ** 1.5

    def _amplitudes(self, inputs: Inputs, kernel: Kernel) -> Array:
        """All covariances are of values divided by these, which keeps far points from spoiling the conditioning."""
        return self._growth(inputs) * (np.exp(-kernel.power * inputs.logs[:, kernel.scale]) if kernel.power else 1)

    def _covariance(self, inputs: Inputs, others: Inputs, distances: Array, quadratic: Array, kernel: Kernel) -> Array:
        cov = _remainder(distances, kernel)
        cov += quadratic
        return cov + self._log_terms(inputs, kernel) @ self._log_terms(others, kernel).T if kernel.power else cov

    def _log_terms(self, inputs: Inputs, kernel: Kernel) -> Array:
        if not kernel.power:
            return inputs.logs[:, :0]
        terms = np.column_stack([np.ones(len(inputs.logs)), inputs.logs[:, kernel.scale]])
        return 10 * terms / self._amplitudes(inputs, kernel)[:, None]

    def _quadratic(self, inputs: Inputs, others: Inputs) -> Array:
        first, second = (
            np.column_stack([np.ones(len(each.white)), each.white / np.sqrt(self._ndim)])
            / np.sqrt(self._growth(each))[:, None]
            for each in (inputs, others)
        )
        products = first @ second.T
        return np.square(products, out=products)

    def _distances(self, white: Array, others: Array, kernel: Kernel) -> Array:
        """In units of a typical radius."""
        weights = np.maximum(self._narrowing, _setting(kernel, "focus"))
        weights /= weights.sum()
        first = np.column_stack([white, white**2 @ weights, np.ones(len(white))])
        second = np.column_stack([-2 * others * weights, np.ones(len(others)), others**2 @ weights])
        squares = first @ second.T
        return np.sqrt(np.abs(squares, out=squares), out=squares)

    def _best_solution(self, start: Kernel) -> _Solution:
        """Tries the likeliest scale parameter, then walks downhill on the grid, one setting at a time."""
        forms = [start]
        if self._inputs.logs.shape[1]:
            logs = self._inputs.logs - self._inputs.logs.mean(axis=0)
            scale = int(np.argmin(np.log1p(self._drops) @ logs / (logs.std(axis=0) + 1e-300)))
            forms += [start._replace(scale=scale * bool(power), power=power) for power in range(3)]
        tried = dict.fromkeys(forms)
        best = min(map(self._solve, tried), key=lambda solution: solution.loss)
        for name, (_, low, high) in _GRID.items():
            for step in (-1, 1):
                while len(tried) < _MAX_TRIALS and low <= (following := getattr(best.kernel, name) + step) <= high:
                    if (kernel := best.kernel._replace(**{name: following})) in tried:
                        break
                    tried[kernel] = None
                    if not (solution := self._solve(kernel)).loss < best.loss - _GAIN:
                        break
                    best = solution
        if not np.isfinite(best.loss):
            raise np.linalg.LinAlgError
        return best

    def _solve(self, kernel: Kernel) -> _Solution:
        if kernel.focus not in self._own_distances:
            self._own_distances[kernel.focus] = self._distances(self._inputs.white, self._inputs.white, kernel)
        inputs = self._inputs
        cov = self._covariance(inputs, inputs, self._own_distances[kernel.focus], self._own_quadratic, kernel)
        diagonal = slice(None, None, len(cov) + 1)
        cov.flat[diagonal] *= 1 + _JITTER
        cov.flat[diagonal] += (_setting(kernel, "size") * _setting(kernel, "noise")) ** 2
        factor, failed = lapack.dpotrf(cov.T, lower=True, overwrite_a=True)
        if failed:
            return _Solution(np.inf, kernel, 1.0, 1.0, self._drops, factor)
        inverse, amplitudes = lapack.dtrtri(factor, lower=True)[0], self._amplitudes(self._inputs, kernel)
        softenings = _SOFTENINGS * self._ndim
        log_stretches = np.log1p(self._drops[:, None] / softenings)
        coefficients = inverse.T @ (inverse @ (-softenings * log_stretches / amplitudes[:, None]))
        precisions = np.einsum("ij,ij->j", inverse, inverse)
        squares = coefficients**2 / precisions[:, None] + 1e-300  # of the standardised leave-one-out errors
        relevance = 1 / (self._growth(self._inputs) * (1 + (self._drops / (2 * self._ndim + 4)) ** 2))
        relevance /= relevance.sum()
        variances = relevance @ squares
        for _ in range(4):  # the scale of a Student t
            variances = relevance @ (squares * (_DOF + 1) / (_DOF + squares / variances))
        losses = relevance @ (log_stretches + (_DOF + 1) / 2 * np.log1p(squares / (_DOF * variances)))
        losses += 0.5 * np.log(variances) + relevance @ np.log(amplitudes / np.sqrt(precisions))
        k = int(np.argmin(losses))
        variance = float(relevance @ np.minimum(squares[:, k], 16 * variances[k]))
        loss = float(np.nan_to_num(losses[k], nan=np.inf))
        return _Solution(loss, kernel, float(softenings[k]), variance, coefficients[:, k], inverse)


def _remainder(distances: Array, kernel: Kernel) -> Array:
    """Matérn 5/2."""
    scaled, variance = distances * (-np.sqrt(5) / _setting(kernel, "length")), _setting(kernel, "size") ** 2
    remainder = scaled * (variance / 3)
    remainder -= variance
    remainder *= scaled
    remainder += variance
    remainder *= np.exp(np.maximum(scaled, -200, out=scaled), out=scaled)
    return remainder


def _typical(errors: Array) -> float:
    """Their mean, in which the worst tenth count as the next."""
    return float(np.minimum(errors, np.quantile(errors, 0.9)).mean())
