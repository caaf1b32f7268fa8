"""Generalised empirical likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from sklearn_breaks._gmm.covariance import HAC, Smoother, tune_smoother
from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.moments.windows import Pick
from sklearn_breaks._gmm.solvers.divergences import Inner, rho, solve_multiplier
from sklearn_breaks._gmm.solvers.fit import Fit, FitBatch, Side, Status
from sklearn_breaks._gmm.solvers.gmm import EVERY, GMMMethod, scale_free_weights
from sklearn_breaks._gmm.solvers.restarts import is_doubtful, lower_of
from sklearn_breaks._gmm.solvers.trust_region import Minimum, Objective, minimize_updated
from sklearn_breaks._utils.linalg import apply, psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class GELMethod:
    """Which divergence to minimise, on moments smoothed how.

    With `etel`, the probabilities are those of `exponent` zero and the parameters maximise
    their empirical likelihood (Schennach, 2007).
    """

    # The GMM variance that stands in where a test or an interval needs one.
    cov: ClassVar[str] = "robust"
    has_weights: ClassVar[bool] = False

    exponent: float = -1.0
    etel: bool = False
    smoothing: str | None = None
    bandwidth: str | float = "auto"
    max_iter: int = 200
    tol: float = 1e-12
    smoother: Smoother = field(default_factory=Smoother)
    ridge: float = 0.0  # only while looking for the convex hull

    @property
    def probabilities_reach_zero(self) -> bool:
        return self.exponent > 0

    def tuned(self, model: MomentModel) -> Self:
        """Return the method with its bandwidth fixed from the model's first estimate."""
        return self if self.smoothing is None else self.tuned_on(model.at_origin())

    def tuned_on(self, moments: Array) -> Self:
        return replace(self, smoother=tune_smoother(self.smoothing, self.bandwidth, moments))

    @property
    def chooses_smoothing(self) -> bool:
        return self.smoothing is not None and isinstance(self.bandwidth, str)

    def fixed_on(self, moments: Array) -> Self:
        """Return the method with the bandwidth of these moments, which `tuned` then keeps."""
        tuned = self.tuned_on(moments)
        return replace(tuned, bandwidth=tuned.smoother.bandwidth or 0.0)

    def efficient(self) -> Self:
        return self

    def as_gmm(self) -> GMMMethod:
        """Return GMM with a variance that allows for what this method allows for."""
        cov = "robust" if self.smoothing is None else HAC()
        return GMMMethod(cov=cov, max_iter=self.max_iter, tol=self.tol)

    def without_lags(self) -> Self:
        return replace(self, smoothing=None, smoother=Smoother())

    def for_probabilities(self) -> Self:
        return self

    def fit(self, problem: FitBatch[RowWindows], start: Array | None = None) -> Fit:
        """Minimise from `start` or from two-step GMM, then from other starts where that fails."""
        multipliers = _zero_multipliers(problem)
        joint = self._start_from_gmm(problem) if start is None else start
        found = self.minimize(problem, joint, multipliers)
        other = _origin if start is None else self._start_from_gmm
        found = self._retry(problem, found, multipliers, is_doubtful(problem, found), other)
        failed = found.status != Status.OK
        found = self._retry(problem, found, multipliers, failed, self._start_inside_hull)
        found = self._follow_neighbours(problem, found, multipliers)
        sides = []
        with np.errstate(all="ignore"):
            for windows, theta, multiplier in zip(
                problem.sides, problem.thetas(found.point), multipliers, strict=True
            ):
                sides.append(self._describe(windows, theta, multiplier))
        finite = np.all([np.isfinite(side.sums).all(1) for side in sides], axis=0)
        unsolved = np.any([~np.isfinite(side.criterion) for side in sides], axis=0)
        status = np.where(finite & unsolved, Status.OUTSIDE_HULL, found.status)
        return Fit(sides, status, found.n_iter)

    def _retry(
        self,
        problem: FitBatch[RowWindows],
        found: Minimum,
        multipliers: list[Array],
        wanted: Array,
        starts: Callable[[FitBatch[RowWindows]], Array],
    ) -> Minimum:
        """Solve the `wanted` problems afresh. Keep what is better, and its `multipliers`."""
        pick = np.flatnonzero(wanted)
        if not len(pick):
            return found
        retry = FitBatch([side.select(pick) for side in problem.sides], problem.maps)
        fresh = _zero_multipliers(retry)
        second = self.minimize(retry, starts(retry), fresh)
        found = lower_of(found, second, pick)
        taken = (found.point[pick] == second.point).all(1)
        for multiplier, better in zip(multipliers, fresh, strict=True):
            multiplier[pick[taken]] = better[taken]
        return found

    def _follow_neighbours(
        self, problem: FitBatch[RowWindows], found: Minimum, multipliers: list[Array]
    ) -> Minimum:
        """Start failed problems from solved ones beside them, whose hulls are nearly the same."""
        for offset in (-1, 1):
            untried = np.ones(len(found.status), dtype=bool)
            untried[0 if offset < 0 else -1] = False
            while True:
                solved = found.status == Status.OK
                wanted = untried & ~solved & np.roll(solved, -offset)
                if not wanted.any():
                    break
                untried &= ~wanted
                starts = partial(_given, found.point[np.flatnonzero(wanted) + offset])
                found = self._retry(problem, found, multipliers, wanted, starts)
        return found

    def _start_from_gmm(self, problem: FitBatch[RowWindows]) -> Array:
        gmm = GMMMethod(max_iter=self.max_iter, tol=1e-6)
        joint = gmm.solve(problem, scale_free_weights(problem), np.zeros(problem.shape))[0]
        return np.nan_to_num(gmm.solve(problem, gmm.efficient_weights(problem, joint), joint)[0])

    def _start_inside_hull(self, problem: FitBatch[RowWindows]) -> Array:
        """Follow EL with a fading penalty on the multiplier, which is finite everywhere."""
        joint = self._start_from_gmm(problem)
        multipliers = _zero_multipliers(problem)
        for ridge in (1.0, 1e-2, 1e-4):
            eased = GELMethod(
                max_iter=min(self.max_iter, 20), tol=1e-4, smoother=self.smoother, ridge=ridge
            )
            joint = eased.minimize(problem, joint, multipliers).point
        return joint

    def minimize(
        self, problem: FitBatch[RowWindows], start: Array, multipliers: list[Array]
    ) -> Minimum:
        objective = self.objective(problem, multipliers)
        return minimize_updated(objective, start, problem.bounds, self.max_iter, self.tol)

    def objective(
        self, problem: FitBatch[RowWindows], multipliers: list[Array] | None = None
    ) -> Objective:
        """Return the profile criterion; `multipliers` carries the inner warm starts."""
        multipliers = multipliers or _zero_multipliers(problem)

        def objective(joint: Array, pick: Array) -> tuple[Array, Array, Array]:
            size = joint.shape[1]
            value = np.zeros(len(joint))
            gradient = np.zeros_like(joint)
            curvature = np.zeros((len(joint), size, size))
            for windows, picker, warm in zip(problem.sides, problem.maps, multipliers, strict=True):
                theta = joint @ picker.T
                moments = windows.moments(theta, pick, self.smoother)
                inner = self._solve_inner(moments, windows.counts[pick], warm[pick])
                warm[pick] = inner.multiplier
                part, slope, jacobian = self._profile(windows, theta, pick, moments, inner)
                jacobian = jacobian @ picker
                value += part
                gradient += slope @ picker
                curvature += jacobian.mT @ inner.inverse_hessian @ jacobian
            scale = 2 * self.smoother.variance_ratio
            return scale * value, scale * gradient, scale * curvature

        return objective

    def _solve_inner(self, moments: Array, counts: Array, start: Array) -> Inner:
        tol = max(self.tol * 1e-4, 1e-24)
        return solve_multiplier(moments, counts, self.exponent, start, tol, self.ridge)

    def _profile(
        self, windows: RowWindows, theta: Array, pick: Pick, moments: Array, inner: Inner
    ) -> tuple[Array, Array, Array]:
        """Return one side's criterion, its gradient, and the Jacobian under the tilts."""
        jacobian = windows.weighted_jacobian(theta, pick, inner.weights, self.smoother)
        if not self.etel:  # by the envelope theorem, the multiplier's own move adds nothing
            return inner.value, -apply(jacobian.mT, inner.multiplier), jacobian
        inside = windows.inside[pick]
        counts = windows.counts[pick]
        mean_weight = (inner.weights * inside).sum(1) / counts
        value = counts * np.log(mean_weight) - np.log(inner.weights).sum(1)
        # Here it does count: the multiplier moves so as to keep the weighted moments at zero.
        tilts = _normalized_tilts(inner.weights, inside, counts)
        response = apply(inner.inverse_hessian, apply(moments, tilts))
        value -= (response * apply(moments, inner.weights)).sum(1)  # the inner solver's last step
        direct = tilts - inner.weights * (response[:, None] @ moments)[:, 0]
        slopes = windows.weighted_jacobian(theta, pick, direct, self.smoother)
        gradient = apply(slopes.mT, inner.multiplier) - apply(jacobian.mT, response)
        return np.where(np.isfinite(inner.value), value, np.inf), gradient, jacobian

    def _describe(self, windows: RowWindows, theta: Array, start: Array) -> Side:
        moments = windows.moments(theta, EVERY, self.smoother)
        inner = self._solve_inner(moments, windows.counts, start)
        value, slope, _ = self._profile(windows, theta, EVERY, moments, inner)
        ratio = self.smoother.variance_ratio
        variance = moments @ moments.mT / ratio
        return Side(
            theta,
            2 * ratio * value,
            moments.sum(-1),
            windows.weighted_jacobian(theta, EVERY, windows.inside, self.smoother),
            variance,
            psd_inverse(variance)[0],
            inner.multiplier,
            ratio * slope,
        )

    def j_statistic(self, problem: FitBatch[RowWindows], fit: Fit) -> float:
        """Return the J statistic of the first problem of a batch."""
        return float(sum(quadratic_form(side.sums, side.weight)[0] for side in fit.sides))

    def multiplier_statistic(self, side: Side) -> Array:
        """Return the LM statistics of the overidentifying restrictions."""
        assert side.multiplier is not None
        return quadratic_form(side.multiplier * self.smoother.variance_ratio, side.variance)

    @staticmethod
    def probabilities(tilts: Array) -> Array:
        return (1 + tilts) / len(tilts)

    def tilts(self, windows: RowWindows, side: Side) -> Array:
        """Return the implied probabilities times the window's size, less one."""
        assert side.multiplier is not None
        v = (side.multiplier[:, None] @ windows.moments(side.theta, EVERY, self.smoother))[:, 0]
        weights = rho(v, self.exponent, windows.counts)[1]
        return _normalized_tilts(weights, windows.inside, windows.counts)

    def tilt_scales(self) -> tuple[float, float]:
        """Return what standardises a sum of squared tilts, and a sum of tilts."""
        return self.smoother.variance_ratio, self.smoother.variance_ratio


def _given(starts: Array, problem: FitBatch[RowWindows]) -> Array:
    return starts


def _origin(problem: FitBatch[RowWindows]) -> Array:
    return np.zeros(problem.shape)


def _zero_multipliers(problem: FitBatch[RowWindows]) -> list[Array]:
    return [np.zeros((problem.shape[0], problem.model.n_moments)) for _ in problem.sides]


def _normalized_tilts(weights: Array, inside: Array, counts: Array) -> Array:
    return (weights * (counts / (weights * inside).sum(1))[:, None] - 1) * inside
