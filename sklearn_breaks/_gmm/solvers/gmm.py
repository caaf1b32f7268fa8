"""The generalised method of moments."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from sklearn_breaks._gmm.covariance import HAC, LongRun
from sklearn_breaks._gmm.covariance.kernels import convolve
from sklearn_breaks._gmm.moments import MomentModel, RowWindows, Windows
from sklearn_breaks._gmm.moments.windows import Pick
from sklearn_breaks._gmm.solvers.fit import Fit, FitBatch, Side, Status
from sklearn_breaks._gmm.solvers.restarts import ROOT, improved
from sklearn_breaks._gmm.solvers.trust_region import Minimum, minimize, minimize_updated
from sklearn_breaks._utils.linalg import apply, psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array

EVERY = slice(None)
# A side that the model fits without error keeps this share of the whole sample's variance,
# so that its statistics are huge rather than undefined.
_VARIANCE_FLOOR = 1e-13


@dataclass(frozen=True)
class GMMMethod:
    """How to weight the moments, and how hard to try.

    `first_weight` applies to the user's moments; without it the first step uses
    `scale_free_weights`.
    """

    # Whether the criterion is a quadratic form under weights that can be held fixed.
    has_weights: ClassVar[bool] = True
    probabilities_reach_zero: ClassVar[bool] = True

    steps: str = "two-step"  # or "one-step", "iterated", "cue"
    cov: str | HAC = "robust"
    first_weight: Array | None = None
    max_iter: int = 200
    tol: float = 1e-12
    long_run: LongRun = field(default_factory=LongRun)

    def tuned(self, model: MomentModel) -> Self:
        """Return the method with its HAC tuning fixed from the model's first estimate."""
        return self.tuned_on(model.at_origin()) if isinstance(self.cov, HAC) else self

    def tuned_on(self, moments: Array) -> Self:
        return replace(self, long_run=self.long_run.tuned(self.cov, moments))

    def efficient(self) -> Self:
        """Return the method that tests use: two steps or more, whatever the moments' units."""
        steps = "two-step" if self.steps == "one-step" else self.steps
        return replace(self, steps=steps, first_weight=None)

    def as_gmm(self) -> Self:
        """Return GMM with a variance that allows for what this method allows for."""
        return self

    def without_lags(self) -> Self:
        """Return the method for rows whose order says nothing of their dependence."""
        return replace(self, cov="robust", long_run=LongRun())

    def for_probabilities(self) -> Self:
        """Probabilities weigh the rows as they are, so a kernel must do all the work."""
        if isinstance(self.cov, HAC):
            return replace(self, cov=replace(self.cov, prewhiten=False))
        return self

    def fit(self, problem: FitBatch[Windows], start: Array | None = None) -> Fit:
        joint = np.zeros(problem.shape) if start is None else start
        weights = self.first_weights(problem)
        joint, status, n_iter = self.solve(problem, weights, joint)
        n_rounds = {"one-step": 0, "iterated": self.max_iter}.get(self.steps, 1)
        if problem.is_exactly_identified:
            n_rounds = 0  # the weight makes no difference
        moving = np.zeros(len(joint), dtype=bool)
        for round_ in range(n_rounds):
            previous = joint
            weights = self.efficient_weights(problem, joint)
            joint, status, more = self.solve(problem, weights, joint, restart=not round_)
            n_iter += more
            moving = np.abs(joint - previous).max(1) > self.tol**0.5 * 1e-4
            if not moving.any():
                break
        if self.steps == "iterated":
            status = np.maximum(status, moving * Status.NOT_CONVERGED)
        if self.steps == "cue" and n_rounds:
            joint, status, more = self._solve_continuously_updated(problem, joint)
            weights = self.efficient_weights(problem, joint)
            n_iter = n_iter + more
        fit = Fit(self._describe(problem, joint, weights), status, n_iter)
        if problem.is_exactly_identified and not problem.model.is_affine:
            # Short of a bound, a minimum that is not a root solves nothing.
            low, high = problem.bounds or (-np.inf, np.inf)
            unsolved = (fit.criterion > ROOT) & ((joint > low) & (joint < high)).all(1)
            status[unsolved & (status == Status.OK)] = Status.NOT_CONVERGED
        return fit

    def first_weights(self, problem: FitBatch[Windows]) -> list[Array]:
        model = problem.model
        if problem.is_exactly_identified:
            return common_weights(problem, np.eye(model.n_moments))
        if self.first_weight is None:
            return scale_free_weights(problem)
        weight = model.loadings.T @ self.first_weight @ model.loadings
        return common_weights(problem, weight * len(weight) / np.trace(weight))

    def efficient_weights(self, problem: FitBatch[Windows], joint: Array) -> list[Array]:
        return [psd_inverse(variance)[0] for variance in self.variances(problem, joint, EVERY)]

    def variances(self, problem: FitBatch[Windows], joint: Array, pick: Pick) -> list[Array]:
        """Return each side's variance of the sum of the moments."""
        pairs = list(zip(problem.sides, problem.thetas(joint), strict=True))
        floor = _VARIANCE_FLOOR * (problem.sides[0].counts[0] < problem.model.n_rows)
        with np.errstate(all="ignore"):
            if self.cov != "homoskedastic":
                found = [side.variance(theta, pick, self.long_run) for side, theta in pairs]
                if floor and problem.model.instruments is not None:
                    for variance, side in zip(found, problem.sides, strict=True):
                        variance += floor * side.instrument_products(pick)
                elif floor and problem.model.has_constant_jacobian:
                    # Every row then has the moment, so no variance means certainty, not absence.
                    for variance, side in zip(found, problem.sides, strict=True):
                        least = floor * side.counts[pick] + 1e-9 * variance.max((1, 2))
                        variance += least[:, None, None] * np.eye(problem.model.n_moments)
                return found
            # The sides share one error variance, with the degrees of freedom of a Chow test.
            count = np.sum([side.counts[pick] for side in problem.sides], axis=0)
            count -= problem.shape[1] * (len(pairs) > 1)
            pooled = sum(side.squared_residuals(theta, pick) for side, theta in pairs) / count
        pooled = np.maximum(pooled, floor)[:, None, None]
        return [pooled * side.instrument_products(pick) for side in problem.sides]

    def solve(
        self,
        problem: FitBatch[Windows],
        weights: Sequence[Array],
        start: Array,
        *,
        restart: bool = True,
    ) -> tuple[Array, Array, int]:
        """Minimise the criterion under fixed weights, with a `restart` of the doubtful fits."""
        if problem.model.is_affine:
            _, gradient, curvature, _ = _criterion(problem, start, EVERY, weights)
            joint = start - apply(psd_inverse(curvature, 1e-13)[0], gradient)
            return joint, np.where(np.isfinite(joint).all(1), Status.OK, Status.NOT_FINITE), 1
        found = self.descend(problem, weights, start)
        if restart:
            criterion = partial(criterion_at, problem, weights=weights)
            found = improved(problem, found, criterion, partial(self.descend, problem, weights))
        return found.point, found.status, found.n_iter

    def descend(
        self,
        problem: FitBatch[Windows],
        weights: Sequence[Array],
        start: Array,
        among: Array | None = None,
    ) -> Minimum:
        """Find the nearest minimum of each problem, or of those at the positions `among`."""

        def objective(joint: Array, pick: Array) -> tuple[Array, Array, Array]:
            pick = pick if among is None else among[pick]
            return _criterion(problem, joint, pick, [weight[pick] for weight in weights])[:3]

        return minimize(objective, start, problem.bounds, self.max_iter, self.tol)

    def _solve_continuously_updated(
        self, problem: FitBatch[Windows], start: Array
    ) -> tuple[Array, Array, int]:
        low, high = problem.bounds or (-np.inf, np.inf)

        def objective(joint: Array, pick: Array) -> tuple[Array, Array, Array]:
            weights = [psd_inverse(v)[0] for v in self.variances(problem, joint, pick)]
            value, gradient, curvature, tilts = _criterion(problem, joint, pick, weights)
            # The weight's own derivative; central differences are exact for affine moments.
            for j, step in enumerate(1e-5 * np.eye(joint.shape[1])):
                ends = np.clip(joint - step, low, high), np.clip(joint + step, low, high)
                below, above = (
                    sum(map(quadratic_form, tilts, self.variances(problem, end, pick)))
                    for end in ends
                )
                gradient[:, j] -= (above - below) / (ends[1][:, j] - ends[0][:, j])
            return value, gradient, curvature

        found = minimize_updated(objective, start, problem.bounds, self.max_iter, self.tol)
        return found.point, found.status, found.n_iter

    def _describe(
        self, problem: FitBatch[Windows], joint: Array, weights: Sequence[Array]
    ) -> list[Side]:
        sides = []
        variances = self.variances(problem, joint, EVERY)
        with np.errstate(all="ignore"):
            for windows, theta, weight, variance in zip(
                problem.sides, problem.thetas(joint), weights, variances, strict=True
            ):
                sums = windows.sums(theta, EVERY)
                jacobian = windows.jacobian(theta, EVERY)
                criterion = quadratic_form(sums, weight)
                sides.append(Side(theta, criterion, sums, jacobian, variance, weight))
        return sides

    def j_statistic(self, problem: FitBatch[Windows], fit: Fit) -> float:
        """Return the J statistic of the first problem of a batch.

        One step's criterion is no chi-square, so there it is the efficient criterion's
        minimum to first order: Sargan's statistic, or its robust form.
        """
        if self.steps != "one-step":
            return float(fit.criterion[0])
        joint = problem.joint(fit.thetas)
        value, gradient, curvature, _ = _criterion(
            problem, joint, EVERY, self.efficient_weights(problem, joint)
        )
        return max(float((value - quadratic_form(gradient, psd_inverse(curvature)[0]) / 2)[0]), 0.0)

    def multiplier_statistic(self, side: Side) -> Array:
        """Return the LM statistics of the overidentifying restrictions, which for GMM are J."""
        return quadratic_form(side.sums, side.weight)

    @staticmethod
    def probabilities(tilts: Array) -> Array:
        """Shrink just enough to leave none negative (Antoine, Bonnal and Renault, 2007)."""
        return (1 + tilts / max(1.0, -tilts.min())) / len(tilts)

    def tilts(self, windows: RowWindows, side: Side) -> Array:
        """Return Back and Brown's (1993) probabilities times the window's size, less one.

        The probabilities sum to one and satisfy the moments, but may be negative.
        """
        inside = windows.inside[:, None]
        counts = windows.counts[:, None, None]
        moments = windows.moments(side.theta, EVERY)
        local = convolve(moments, self.long_run.weights) * inside
        local -= local.sum(-1, keepdims=True) / counts * inside
        direction = apply(np.linalg.pinv(moments @ local.mT, 1e-10), side.sums)
        return -(direction[:, None] @ local)[:, 0]

    def tilt_scales(self) -> tuple[float, float]:
        """Return what standardises a sum of squared tilts, and a sum of tilts."""
        weights = self.long_run.weights
        return 1 / (2 * weights @ weights - 1), 1 / (2 * weights.sum() - 1)


def _criterion(
    problem: FitBatch[Windows], joint: Array, pick: Pick, weights: Sequence[Array]
) -> tuple[Array, Array, Array, list[Array]]:
    """Return the value, gradient and Gauss-Newton Hessian, and each side's weighted sums."""
    size = joint.shape[1]
    value = np.zeros(len(joint))
    gradient = np.zeros_like(joint)
    curvature = np.zeros((len(joint), size, size))
    tilts = []
    for windows, picker, weight in zip(problem.sides, problem.maps, weights, strict=True):
        theta = joint @ picker.T
        sums = windows.sums(theta, pick)
        jacobian = windows.jacobian(theta, pick) @ picker
        tilts.append(apply(weight, sums))
        value += (sums * tilts[-1]).sum(1)
        gradient += 2 * apply(jacobian.mT, tilts[-1])
        curvature += 2 * jacobian.mT @ weight @ jacobian
    return value, gradient, curvature, tilts


def criterion_at(problem: FitBatch[Windows], joint: Array, weights: Sequence[Array]) -> Array:
    sums = [
        side.sums(theta, EVERY)
        for side, theta in zip(problem.sides, problem.thetas(joint), strict=True)
    ]
    return np.sum(list(map(quadratic_form, sums, weights)), axis=0)


def common_weights(problem: FitBatch[Windows], weight: Array) -> list[Array]:
    return [weight / side.counts[:, None, None] for side in problem.sides]


def scale_free_weights(problem: FitBatch[Windows]) -> list[Array]:
    """Return each side's 2SLS weight, or without instruments the inverse pooled variance."""
    if problem.model.instruments is None:
        return common_weights(problem, np.eye(problem.model.n_moments))
    return [psd_inverse(side.instrument_products(EVERY))[0] for side in problem.sides]
