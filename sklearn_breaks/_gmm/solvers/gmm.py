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
from sklearn_breaks._gmm.solvers.fit import EVERY, Fit, FitBatch, Quadratic, Side, Status
from sklearn_breaks._gmm.solvers.restarts import ZERO_CRITERION, multistart
from sklearn_breaks._gmm.solvers.trust_region import Minimum, TrustRegion, UpdatedTrustRegion
from sklearn_breaks._utils.linalg import apply, psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array

# A side that the model fits without error keeps this share of the whole sample's variance,
# so that its statistics are huge rather than undefined.
_VARIANCE_FLOOR = 1e-13


@dataclass(frozen=True)
class GMMMethod:
    """The weighting of the moments, and the solver's limits.

    `first_weight` applies to the user's moments; without it the first step uses
    `scale_free_weights`. The methods take one weight for each side, of shape (b, q, q).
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

    @property
    def independent_share(self) -> float:
        """The effective share of independent rows, which scales a sum of squared tilts."""
        weights = self.long_run.weights
        return 1 / (2 * weights @ weights - 1)

    @property
    def partial_sum_scale(self) -> float:
        """The factor that standardises a partial sum of tilts."""
        return 1 / (2 * self.long_run.weights.sum() - 1)

    def tuned(self, model: MomentModel) -> Self:
        """Return the method with its HAC bandwidth chosen at the model's first estimate."""
        return self.tuned_on(model.at_origin()) if isinstance(self.cov, HAC) else self

    def tuned_on(self, moments: Array) -> Self:
        """Return the method with its HAC bandwidth chosen for moments of shape (q, n)."""
        return replace(self, long_run=self.long_run.tuned(self.cov, moments))

    def efficient(self) -> Self:
        """Return the method that tests use: two steps or more, whatever the moments' units."""
        steps = "two-step" if self.steps == "one-step" else self.steps
        return replace(self, steps=steps, first_weight=None)

    def as_gmm(self) -> Self:
        return self

    def without_lags(self) -> Self:
        """Return the method for rows whose order says nothing of their dependence."""
        return replace(self, cov="robust", long_run=LongRun())

    @np.errstate(all="ignore")
    def fit(self, problem: FitBatch[Windows], start: Array | None = None) -> Fit:
        """Solve the problems, from `start` of shape (b, P) or else from the first estimate."""
        weights = self._first_weights(problem)
        found = self.solve(problem, weights, start)
        n_iter = found.n_iter
        if problem.n_restrictions and self.steps != "one-step":
            for round_ in range(self.max_iter if self.steps == "iterated" else 1):
                previous = found.point
                weights = self.efficient_weights(problem, previous)
                found = self.solve(problem, weights, previous, restart=not round_)
                n_iter += found.n_iter
                moving = np.abs(found.point - previous).max(1) > self.tol**0.5 * 1e-4
                if not moving.any():
                    break
            if self.steps == "iterated":
                found.status[moving & (found.status == Status.OK)] = Status.NOT_CONVERGED
            if self.steps == "cue":
                objective = partial(self._updated_expansion, problem)
                search = UpdatedTrustRegion(objective, problem.bounds, self.max_iter, self.tol)
                found = search.minimize(found.point)
                weights = self.efficient_weights(problem, found.point)
                n_iter += found.n_iter
        joint = found.point
        sides = []
        variances = self._variances(problem, joint, EVERY)
        for (rows, theta), weight, variance in zip(
            problem.at(joint), weights, variances, strict=True
        ):
            sums = rows.sums(theta, EVERY)
            jacobian = rows.jacobian(theta, EVERY)
            sides.append(
                Side(theta, quadratic_form(sums, weight), sums, jacobian, variance, weight)
            )
        fit = Fit(sides, found.status, n_iter)
        if not (problem.n_restrictions or problem.model.is_affine):
            # Inside the bounds, an exactly identified model's minimum must be a root.
            low, high = problem.bounds
            unsolved = (fit.criterion > ZERO_CRITERION) & ((joint > low) & (joint < high)).all(1)
            fit.status[unsolved & (fit.status == Status.OK)] = Status.NOT_CONVERGED
        return fit

    def _first_weights(self, problem: FitBatch[Windows]) -> list[Array]:
        model = problem.model
        if not problem.n_restrictions:  # the weight makes no difference
            return _common_weights(problem, np.eye(model.n_moments))
        if self.first_weight is None:
            return scale_free_weights(problem)
        weight = model.loadings.T @ self.first_weight @ model.loadings
        return _common_weights(problem, weight * len(weight) / np.trace(weight))

    def efficient_weights(self, problem: FitBatch[Windows], joint: Array) -> list[Array]:
        return [psd_inverse(variance)[0] for variance in self._variances(problem, joint, EVERY)]

    @np.errstate(all="ignore")
    def _variances(self, problem: FitBatch[Windows], joint: Array, pick: Pick) -> list[Array]:
        """Return each side's variance of the sum of the moments, of shape (b, q, q)."""
        model = problem.model
        floor = _VARIANCE_FLOOR * (problem.sides[0].counts[0] < model.n_rows)
        if self.cov == "homoskedastic":
            # The sides share one error variance, with the degrees of freedom of a Chow test.
            count = np.add.reduce([side.counts[pick] for side in problem.sides])
            count -= problem.shape[1] * (len(problem.sides) > 1)
            squares = sum(side.squared_residuals(theta, pick) for side, theta in problem.at(joint))
            pooled = np.maximum(squares / count, floor)[:, None, None]
            return [pooled * side.instrument_products(pick) for side in problem.sides]
        variances = []
        for side, theta in problem.at(joint):
            variance = side.variance(theta, pick, self.long_run)
            if floor and model.instruments is not None:
                variance += floor * side.instrument_products(pick)
            elif floor and model.has_constant_jacobian:
                # Every row then has the moment, so no variance means certainty, not absence.
                least = floor * side.counts[pick] + 1e-9 * variance.max((1, 2))
                variance += least[:, None, None] * np.eye(model.n_moments)
            variances.append(variance)
        return variances

    def solve(
        self,
        problem: FitBatch[Windows],
        weights: Sequence[Array] = (),
        start: Array | None = None,
        *,
        restart: bool = True,
    ) -> Minimum:
        """Minimise the criterion under fixed weights, by default the `scale_free_weights`.

        With `restart`, fits that may have stopped at a local minimum try other starts too.
        """
        weights = weights or scale_free_weights(problem)
        start = np.zeros(problem.shape) if start is None else start
        objective = partial(_expansion, problem, weights)
        if problem.model.is_affine:
            exact = objective(start, EVERY)
            step = exact.newton_step()
            status = np.where(np.isfinite(step).all(1), Status.OK, Status.NOT_FINITE)
            value = exact.value + np.vecdot(exact.gradient, step) / 2
            return Minimum(start + step, status, value, exact.curvature, 1)
        search = TrustRegion(objective, problem.bounds, self.max_iter, self.tol)
        found = search.minimize(start)
        criterion = partial(criterion_at, problem, weights)
        return multistart(problem, search, found, criterion) if restart else found

    def _updated_expansion(
        self, problem: FitBatch[Windows], joint: Array, pick: Array
    ) -> Quadratic:
        """Expand the criterion of the continuously updated estimator."""
        parts = []
        multipliers = []
        variances = self._variances(problem, joint, pick)
        for (side, theta), variance in zip(problem.at(joint), variances, strict=True):
            weight = psd_inverse(variance)[0]
            sums = side.sums(theta, pick)
            parts.append(Quadratic.of_gmm(sums, side.jacobian(theta, pick), weight))
            multipliers.append(apply(weight, sums))
        total = problem.total(parts)
        # The weight's own derivative; central differences are exact for affine moments.
        for j, step in enumerate(1e-5 * np.eye(joint.shape[1])):
            ends = np.clip([joint - step, joint + step], *problem.bounds)
            below, above = (
                sum(map(quadratic_form, multipliers, self._variances(problem, end, pick)))
                for end in ends
            )
            total.gradient[:, j] -= (above - below) / (ends[1] - ends[0])[:, j]
        return total

    def tilts(self, windows: RowWindows, side: Side) -> Array:
        """Return Back and Brown's (1993) probabilities times the window's size, less one.

        The shape is (b, n). The probabilities satisfy the moments, but may be negative.
        """
        inside = windows.inside[:, None]
        moments = windows.moments(side.theta, EVERY)
        local = convolve(moments, self.long_run.weights) * inside
        local -= local.sum(-1, keepdims=True) / windows.counts[:, None, None] * inside
        direction = apply(np.linalg.pinv(moments @ local.mT, 1e-10), side.sums)
        return -apply(local.mT, direction)


def _expansion(
    problem: FitBatch[Windows], weights: Sequence[Array], joint: Array, pick: Pick
) -> Quadratic:
    return problem.total(
        Quadratic.of_gmm(side.sums(theta, pick), side.jacobian(theta, pick), weight[pick])
        for (side, theta), weight in zip(problem.at(joint), weights, strict=True)
    )


def criterion_at(problem: FitBatch[Windows], weights: Sequence[Array], joint: Array) -> Array:
    """Return the criteria, of shape (b,), with no derivatives."""
    sums = [side.sums(theta, EVERY) for side, theta in problem.at(joint)]
    return np.add.reduce([*map(quadratic_form, sums, weights)])


def _common_weights(problem: FitBatch[Windows], weight: Array) -> list[Array]:
    return [weight / side.counts[:, None, None] for side in problem.sides]


def scale_free_weights(problem: FitBatch[Windows]) -> list[Array]:
    """Return each side's 2SLS weight, or without instruments the inverse pooled variance."""
    if problem.model.instruments is None:
        return _common_weights(problem, np.eye(problem.model.n_moments))
    return [psd_inverse(side.instrument_products(EVERY))[0] for side in problem.sides]


def moments_by_regime(problem: FitBatch[RowWindows], thetas: Sequence[Array]) -> Array:
    """Return the moments (q, n) of one problem's successive sides, each at its own parameters."""
    pairs = zip(problem.sides, thetas, strict=True)
    return np.hstack([side.moments(theta, EVERY)[0] for side, theta in pairs])
