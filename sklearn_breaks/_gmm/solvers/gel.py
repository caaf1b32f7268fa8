"""Generalised empirical likelihood."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self, cast

import numpy as np

from sklearn_breaks._gmm.covariance import HAC, Smoother, tune_smoother
from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.moments.windows import Pick
from sklearn_breaks._gmm.solvers.divergences import rho, solve_multiplier
from sklearn_breaks._gmm.solvers.fit import EVERY, Fit, FitBatch, Quadratic, Side, Status
from sklearn_breaks._gmm.solvers.gmm import GMMMethod
from sklearn_breaks._gmm.solvers.restarts import needs_restart, restart
from sklearn_breaks._gmm.solvers.trust_region import Minimum, TrustRegion, UpdatedTrustRegion
from sklearn_breaks._utils.linalg import apply, psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class GELSide(Side):
    """One side's solution, with its Lagrange multiplier."""

    multiplier: Array  # (b, q)
    gradient: Array  # (b, p), of the criterion
    variance_ratio: float  # the smoother's

    def lm_statistic(self) -> Array:
        return quadratic_form(self.multiplier * self.variance_ratio, self.variance)


@dataclass(frozen=True)
class GELMethod:
    """The Cressie-Read divergence, the smoothing of the moments, and the solver's limits.

    It has the methods of `GMMMethod`. With `etel`, the probabilities are those of `exponent` zero
    and the parameters maximise their empirical likelihood (Schennach, 2007).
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
    ridge: float = 0.0  # a penalty on the multiplier, used only to find a starting value

    @property
    def probabilities_reach_zero(self) -> bool:
        return self.exponent > 0

    @property
    def independent_share(self) -> float:
        return self.smoother.variance_ratio

    partial_sum_scale = independent_share

    def tuned(self, model: MomentModel) -> Self:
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
        """Return two-step GMM, with a HAC variance if this method smooths."""
        cov = "robust" if self.smoothing is None else HAC()
        return GMMMethod(cov=cov, max_iter=self.max_iter, tol=self.tol)

    def without_lags(self) -> Self:
        return replace(self, smoothing=None, smoother=Smoother())

    @np.errstate(all="ignore")
    def fit(self, problem: FitBatch[RowWindows], start: Array | None = None) -> Fit:
        """Minimise from `start` or from two-step GMM, then from other starts where that fails."""
        search, multipliers = self.search(problem)
        found = search.minimize(self._start_from_gmm(problem) if start is None else start)
        if len(pick := np.flatnonzero(needs_restart(problem, found))):
            some = _select(problem, pick)
            other = np.zeros(some.shape) if start is None else self._start_from_gmm(some)
            found = restart(search, found, pick, other)
        if len(pick := np.flatnonzero(found.status)):
            found = restart(search, found, pick, self._start_inside_hull(_select(problem, pick)))
        found = _restart_from_neighbours(search, found)
        sides = [*map(self._solution, problem.sides, problem.thetas(found.point), multipliers)]
        fit = Fit(sides, found.status, found.n_iter)
        has_finite_moments = np.isfinite([side.sums for side in sides]).all((0, 2))
        fit.status[has_finite_moments & ~np.isfinite(fit.criterion)] = Status.OUTSIDE_HULL
        return fit

    def _start_from_gmm(self, problem: FitBatch[RowWindows]) -> Array:
        gmm = GMMMethod(max_iter=self.max_iter, tol=1e-6)
        first = gmm.solve(problem).point
        return np.nan_to_num(gmm.solve(problem, gmm.efficient_weights(problem, first), first).point)

    def _start_inside_hull(self, problem: FitBatch[RowWindows]) -> Array:
        """Follow EL with a shrinking penalty on the multiplier, which is finite everywhere."""
        joint = self._start_from_gmm(problem)
        for ridge in (1.0, 1e-2, 1e-4):
            penalized = GELMethod(
                max_iter=min(self.max_iter, 20), tol=1e-4, smoother=self.smoother, ridge=ridge
            )
            joint = penalized.search(problem)[0].minimize(joint).point
        return joint

    def search(self, problem: FitBatch[RowWindows]) -> tuple[TrustRegion, Array]:
        """Return the minimiser of the profile criterion, and the multipliers that it updates.

        Those have the shape (n_sides, b, q), and are the warm starts of the inner problems.
        """
        multipliers = np.zeros((len(problem.sides), problem.shape[0], problem.model.n_moments))

        def objective(joint: Array, pick: Array) -> Quadratic:
            profile = partial(self._profile, pick)
            return problem.total(map(profile, problem.sides, problem.thetas(joint), multipliers))

        return UpdatedTrustRegion(objective, problem.bounds, self.max_iter, self.tol), multipliers

    def _profile(
        self, pick: Pick, windows: RowWindows, theta: Array, multipliers: Array
    ) -> Quadratic:
        """Expand one side's criterion, maximised over the `multipliers`, which are updated."""
        moments = windows.moments(theta, pick, self.smoother)
        counts = windows.counts[pick]
        tol = max(self.tol * 1e-4, 1e-24)
        multiplier, value, weights, inverse_hessian = solve_multiplier(
            moments, counts, self.exponent, multipliers[pick], tol, self.ridge
        )
        multipliers[pick] = multiplier
        jacobian = windows.weighted_jacobian(theta, pick, weights, self.smoother)
        if self.etel:
            inside = windows.inside[pick]
            etel = counts * np.log(np.vecdot(weights, inside) / counts) - np.log(weights).sum(1)
            # The multiplier responds to theta, so as to keep the weighted moments at zero.
            tilts = _normalized_tilts(weights, inside)
            response = apply(inverse_hessian, apply(moments, tilts))
            etel -= np.vecdot(response, apply(moments, weights))  # the inner solver's last step
            value = np.where(np.isfinite(value), etel, np.inf)
            direct = tilts - weights * apply(moments.mT, response)
            slopes = windows.weighted_jacobian(theta, pick, direct, self.smoother)
            gradient = apply(slopes.mT, multiplier) - apply(jacobian.mT, response)
        else:  # by the envelope theorem, the multiplier's response adds nothing
            gradient = -apply(jacobian.mT, multiplier)
        scale = 2 * self.smoother.variance_ratio
        curvature = jacobian.mT @ inverse_hessian @ jacobian
        return Quadratic(scale * value, scale * gradient, scale * curvature)

    def _solution(self, windows: RowWindows, theta: Array, multiplier: Array) -> GELSide:
        criterion, gradient, _ = self._profile(EVERY, windows, theta, multiplier)
        moments = windows.moments(theta, EVERY, self.smoother)
        ratio = self.smoother.variance_ratio
        variance = moments @ moments.mT / ratio
        jacobian = windows.weighted_jacobian(theta, EVERY, windows.inside, self.smoother)
        weight = psd_inverse(variance)[0]
        return GELSide(
            theta,
            criterion,
            moments.sum(-1),
            jacobian,
            variance,
            weight,
            multiplier,
            gradient,
            ratio,
        )

    def tilts(self, windows: RowWindows, side: Side) -> Array:
        """Return the implied probabilities times the window's size, less one: shape (b, n)."""
        moments = windows.moments(side.theta, EVERY, self.smoother)
        index = apply(moments.mT, cast(GELSide, side).multiplier)
        return _normalized_tilts(rho(index, self.exponent, windows.counts)[1], windows.inside)


def _select(problem: FitBatch[RowWindows], pick: Array) -> FitBatch[RowWindows]:
    return FitBatch([side.select(pick) for side in problem.sides], problem.maps)


def _restart_from_neighbours(search: TrustRegion, found: Minimum) -> Minimum:
    """Start failed problems from solved ones beside them, whose convex hulls are much the same."""
    for offset in (-1, 1):
        untried = np.ones(len(found.status), dtype=bool)
        untried[0 if offset < 0 else -1] = False
        while True:
            solved = found.status == Status.OK
            pick = np.flatnonzero(untried & ~solved & np.roll(solved, -offset))
            if not len(pick):
                break
            untried[pick] = False
            found = restart(search, found, pick, found.point[pick + offset])
    return found


def _normalized_tilts(weights: Array, inside: Array) -> Array:
    """Return the weights (b, n) over their mean in each window, less one, and zero outside it."""
    return (weights / np.average(weights, 1, inside, keepdims=True) - 1) * inside
