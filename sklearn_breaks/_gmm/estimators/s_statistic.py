"""Stock and Wright's (2000) S statistic for linear moments, and the values that it accepts.

An error is a combination ``b`` of d series. The sums of its k moments are linear in ``b`` and their
variance is quadratic, so the statistic depends on the direction of ``b`` alone. Working with
directions makes an infinite coefficient a point like any other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from sklearn_breaks._utils.linalg import apply
from sklearn_breaks._utils.typing import Array

Intervals = list[tuple[float, float]]

_RIDGE = 1e-12  # keeps the statistic defined where a combination has no variance
_N_ANGLES = 48  # a gap narrower than their spacing may be filled in, which keeps the coverage
_N_STARTS = 6  # for each series; the statistic has few local minima, with wide basins
_MAX_STEPS = 60
_STEP_SIZES = 4.0 ** -np.arange(6)


@dataclass(frozen=True)
class SStatistic:
    """The statistic ``g' V^-1 g``, for series that are standardised.

    The coefficient under test is ``t`` in the error ``series[0] - t * series[1]``, to which any
    multiple of the other series may be added.
    """

    sums: Array  # (d, k): each series times each instrument
    variances: Array  # (d, d, k, k): symmetric in each pair of axes

    def accepted(self, critical_value: float) -> Intervals:
        """Return the values of the coefficient at which the profile statistic is no larger."""
        if len(self.sums) == 2:
            edges = self._exact_edges(critical_value)
            starts = np.eye(2)
        else:
            starts = self._local_minima()
            edges = self._searched_edges(critical_value, starts)
        angles = np.r_[-np.pi / 2, np.unique(edges), np.pi / 2]
        values = [-np.inf, *np.tan(angles[1:-1]).tolist(), np.inf]
        inside = self._profile((angles[:-1] + angles[1:]) / 2, starts) <= critical_value
        ends = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        return [(values[low], values[high]) for low, high in ends.reshape(-1, 2)]

    def _exact_edges(self, critical_value: float) -> Array:
        """Return the roots of ``det(c V - g g')``, a quadratic eigenvalue problem, as angles."""
        terms = critical_value * self.variances - np.einsum("ai,bj->abij", self.sums, self.sums)
        axis = np.eye(self.sums.shape[1])
        terms += critical_value * _RIDGE * np.multiply.outer(np.eye(2), axis)
        terms /= np.abs(terms).max()
        left = np.block([[0 * axis, axis], [-terms[0, 0], terms[0, 1] + terms[1, 0]]])
        roots = linalg.eigvals(left, linalg.block_diag(axis, terms[1, 1]))
        # A complex root adds an edge with the same verdict on both sides, which does no harm.
        return np.arctan(roots[np.isfinite(roots)].real)

    def _searched_edges(self, critical_value: float, minima: Array) -> Array:
        """Return the angles at which the profile crosses the critical value."""
        # Each piece of the set holds a local minimum, so none is too narrow to be seen.
        with np.errstate(divide="ignore", invalid="ignore"):
            seeds = np.nan_to_num(np.arctan(-minima[:, 1] / minima[:, 0]))
        angles = np.union1d(np.linspace(-np.pi / 2, np.pi / 2, _N_ANGLES + 1), seeds)

        def excess(angle: float) -> float:
            return self._profile(np.array([angle]), minima)[0] - critical_value

        crossings = np.flatnonzero(np.diff(self._profile(angles, minima) > critical_value))
        return np.array([optimize.brentq(excess, *angles[i : i + 2]) for i in crossings])

    def _local_minima(self) -> Array:
        size = len(self.sums)
        starts = np.vstack([self._liml_starts(np.eye(size)), _spread_directions(size)])
        spans = np.broadcast_to(np.eye(size), (len(starts), size, size))
        minima = self._minimize(spans, starts)[1]
        is_repeated = np.tril(np.abs(minima @ minima.T) > 1 - 1e-10, -1).any(1)
        return minima[~is_repeated]

    def _profile(self, angles: Array, minima: Array) -> Array:
        """Return the statistic at each coefficient ``tan(angle)``, minimised over the others."""
        size = len(self.sums)
        spans = np.tile(np.eye(size)[:, 1:], (len(angles), 1, 1))
        spans[:, 0, 0] = np.cos(angles)
        spans[:, 1, 0] = -np.sin(angles)
        if size == 2:
            return self._evaluate(spans[..., 0])
        spread = np.tile(_spread_directions(size - 1), (len(angles), 1, 1))
        starts = np.hstack([self._liml_starts(spans), minima @ spans + _RIDGE, spread])
        spans = spans.repeat(starts.shape[1], axis=0)
        values = self._minimize(spans, starts.reshape(-1, size - 1))[0]
        return values.reshape(len(angles), -1).min(1)

    def _liml_starts(self, spans: Array) -> Array:
        """Return the stationary points under homoskedasticity, among them LIML's estimate."""
        explained = spans.mT @ self.sums @ self.sums.T @ spans
        noise = spans.mT @ np.linalg.trace(self.variances) @ spans
        total = explained + noise + _RIDGE * np.eye(spans.shape[-1]) * (1 + explained.max())
        root = np.linalg.inv(np.linalg.cholesky(total))
        return np.linalg.eigh(root @ explained @ root.mT)[1].mT @ root

    def _variance(self, points: Array) -> Array:
        products = points[..., :, None] * points[..., None, :]
        return np.tensordot(products, self.variances, 2) + _RIDGE * np.eye(self.sums.shape[1])

    def _evaluate(self, points: Array) -> Array:
        sums = points @ self.sums
        return (sums * np.linalg.solve(self._variance(points), sums[..., None])[..., 0]).sum(-1)

    def _minimize(self, spans: Array, starts: Array) -> tuple[Array, Array]:
        """Minimise over the directions ``span @ point``, for spans (b, d, r) and starts (b, r).

        Newton's method on the unit sphere is three times as quick here as `TrustRegion`.
        """
        points = _normalized(starts)
        values = self._evaluate(apply(spans, points))
        active = np.arange(len(points))
        for _ in range(_MAX_STEPS):
            step = self._newton_step(spans[active], points[active])
            trials = _normalized(points[active] + _STEP_SIZES[:, None, None] * step)
            found = self._evaluate(apply(spans[active], trials))
            gain = values[active] - found.min(0)
            better = np.flatnonzero(gain > 0)
            points[active[better]] = trials[found.argmin(0)[better], better]
            values[active[better]] -= gain[better]
            active = active[gain > 1e-11 * (1 + values[active])]
            if not len(active):
                break
        return values, points

    def _newton_step(self, spans: Array, points: Array) -> Array:
        directions = apply(spans, points)
        precision = np.linalg.inv(self._variance(directions))
        multiplier = apply(precision, directions @ self.sums)
        weighted = np.tensordot(multiplier, self.variances, (1, 3))  # (batch, d, d, k)
        shift = np.einsum("nabi,nb->nai", weighted, directions)
        gradient = apply(self.sums - shift, multiplier)
        slopes = self.sums - 2 * shift
        hessian = slopes @ precision @ slopes.mT - np.einsum("nabi,ni->nab", weighted, multiplier)
        # Only moves across the sphere count, and curvature of either sign leads downhill.
        tangents = spans - directions[:, :, None] * points[:, None, :]
        sizes, axes = np.linalg.eigh(tangents.mT @ hessian @ tangents)
        sizes = np.abs(sizes)
        sizes += 1e-12 * sizes.max(1, keepdims=True) + _RIDGE
        step = -apply(axes, apply((tangents @ axes).mT, gradient) / sizes)
        return step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1.0)


def _spread_directions(size: int) -> Array:
    """Return the same scattered directions on every call."""
    return np.random.default_rng(0).standard_normal((_N_STARTS * size, size))


def _normalized(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)
