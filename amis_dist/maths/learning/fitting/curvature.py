"""Learning a coupling: each coordinate is regressed on those before it, with the few curved terms that pay their way.

A Gaussian mixture needs a component for each stretch of a curved ridge, and in ten dimensions there are too few
particles for that. A parabola needs one number, and it goes on where the particles end.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from amis_dist.maths.arrays import Array
from amis_dist.maths.proposals.coupling import FARTHEST, MOST_LOG_SCALE, Coupling, terms

_MAX_TERMS = 8  # for one coordinate
_PRICE = 4.0  # of a term, in log-likelihood: it is chosen from among many
_LEAST_GAIN = 0.005  # of a term, in divergence
_REORDERINGS = 4
_NEWTON_STEPS, _OVERSHOOT = 6, 0.1  # a step that raises the loss by more is not the last


class _Regression(NamedTuple):
    loss: float  # the log of the residuals' size, plus the terms' price
    location: Array
    log_scale: Array
    shift: Array


class Regressions:
    """A loss is a Gaussian's cross-entropy in the coupled coordinates, less a constant, plus `offset`."""

    def __init__(self, points: Array, weights: Array, offset: float = 0.0) -> None:
        self._weights, self._ndim, self._origin = weights, points.shape[1], weights @ points
        self._spread = np.sqrt(weights @ (points - self._origin) ** 2)
        self._t = np.clip((points - self._origin) / self._spread, -FARTHEST, FARTHEST)
        self._pairs = np.array(np.triu_indices(self._ndim))
        self._terms = terms(self._t, self._pairs).T * np.sqrt(weights)
        self._price = max(_PRICE * float(weights @ weights), _LEAST_GAIN)
        self._offset = offset + np.log(self._spread).sum()
        self._regression = cache(self._regress)

    def loss(self, order: list[int]) -> float:
        return self._offset + sum(self._regression(j, frozenset(order[:place])).loss for place, j in enumerate(order))

    def best_order(self, last: Coupling | None, rng: np.random.Generator) -> list[int]:
        """A few steps of a search that goes on from one fit to the next."""
        given = list(range(self._ndim))
        order = min(last.order.tolist() if last else given, given[::-1], key=self.loss)
        for trial in range(_REORDERINGS):
            other = order.copy()
            other.insert(rng.integers(self._ndim) * (trial % 2), other.pop(rng.integers(1, self._ndim)))
            order = min(order, other, key=self.loss)
        return order

    def coupling(self, order: list[int]) -> Coupling:
        ndim, spread = self._ndim, self._spread[:, None]
        rows = [self._regression(j, frozenset(order[: order.index(j)]))[1:] for j in range(ndim)]
        location, log_scale, shift = map(np.array, zip(*rows, strict=True))
        is_curved = np.count_nonzero(np.hstack([location[:, 1 + ndim :], log_scale]), axis=1) > 0
        location[order[: np.argmax(is_curved[order])]] = 0  # until then, the mixture takes the correlations
        location *= spread
        location[:, 0] += self._origin
        used = location[:, 1 + ndim :].any(axis=0)
        location = np.column_stack([location[:, : 1 + ndim], location[:, 1 + ndim :][:, used]])
        pairs = self._pairs[:, used]
        return Coupling(np.array(order), self._origin, self._spread, pairs, location, log_scale, shift * spread)

    def _regress(self, j: int, parents: frozenset[int]) -> _Regression:
        """Least squares for (t - m) exp(-s) - n, as s has mean zero. Each Newton step on s chooses the terms anew."""
        ndim, own = self._ndim, np.array(sorted(parents), dtype=int)
        linear, t, slopes = np.append(0, 1 + own), self._t[:, own].T, np.zeros(len(own))
        outer = np.append(linear, 1 + ndim + np.flatnonzero(np.isin(self._pairs, own).all(axis=0)))
        found: list[_Regression] = []
        for step in range(_NEWTON_STEPS if len(own) else 1):
            shrink = np.exp(-np.clip(slopes @ t, -MOST_LOG_SCALE, MOST_LOG_SCALE))
            design = np.vstack([self._terms[linear], self._terms[outer] * shrink])
            coefficients, residuals = self._select(design, self._terms[1 + j] * shrink, len(linear), len(linear))
            location, log_scale, shift = np.zeros(len(self._terms)), np.zeros(ndim), np.zeros(1 + ndim)
            shift[linear], location[outer], log_scale[own] = *np.split(coefficients, [len(linear)]), slopes
            if not step:  # with no scale, the two are one
                location[linear], shift[linear] = shift[linear], 0
            size, n_terms = np.linalg.norm(residuals), np.count_nonzero([*location[1 + ndim :], *slopes])
            found.append(_Regression(float(np.log(size) + self._price * n_terms), location, log_scale, shift))
            if step and -_LEAST_GAIN < found[-1].loss - found[-2].loss < _OVERSHOOT:
                break
            # The added points give the half of the curvature in the slopes that Gauss and Newton leave out.
            scaled, padding = residuals + shift[linear] @ self._terms[linear], np.zeros((len(design), len(own)))
            design = np.block([[design, padding], [t * scaled, size * np.eye(len(own))]])
            response = np.append(self._terms[1 + j] * shrink + (slopes @ t) * scaled, size * slopes)
            if not (slopes := self._select(design, response, len(linear), len(design))[0][len(padding) :]).any():
                break
        return min(found, key=lambda regression: regression.loss)

    def _select(self, design: Array, response: Array, n_forced: int, n_cheap: int) -> tuple[Array, Array]:
        """Forward selection of `design`'s rows: the first are forced, and the next are at half price."""
        basis, left = np.linalg.qr(design[:n_forced].T).Q.T, np.vstack([design[n_forced:], response])
        floors = 1e-9 * np.einsum("mn,mn->m", left, left)[:-1] + 1e-300
        left -= (left @ basis.T) @ basis
        chosen, prices = list(range(n_forced)), self._price * np.where(np.arange(len(floors)) < n_cheap, 0.5, 1)
        for _ in range(_MAX_TERMS + n_forced):
            norms = np.einsum("mn,mn->m", left, left)
            shares = (left[:-1] @ left[-1]) ** 2 / (norms[:-1] + floors) / (norms[-1] + 1e-300)
            gains = -0.5 * np.log(np.maximum(1 - shares, 1e-12)) - prices
            if not gains[best := int(np.argmax(gains))] > 0:
                break
            chosen.append(n_forced + best)
            left -= np.outer(left @ left[best] / norms[best], left[best])
        coefficients, used = np.zeros(len(design)), design[chosen]
        coefficients[chosen] = np.linalg.solve(used @ used.T + 1e-13 * np.eye(len(chosen)), used @ response)
        return coefficients, response - coefficients[chosen] @ used
