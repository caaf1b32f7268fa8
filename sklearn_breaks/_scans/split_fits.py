"""Partial-sample fits at many splits, and the statistics made from them."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sklearn_breaks._linalg import psd_inverse, quadratic_form
from sklearn_breaks._moments import RowWindows, Windows
from sklearn_breaks._solvers import Fit, FitBatch, GELMethod, GMMMethod, Method, Side, Status
from sklearn_breaks._solvers.gmm import criterion_at, scale_free_weights
from sklearn_breaks._typing import Array


class SplitFits:
    """A batch of splits. Each fit is made once, when a statistic first needs it.

    `starts` holds warm starts by kind of fit, and is updated for the next batch. `status`
    is the worst outcome of any fit made so far.
    """

    def __init__(self, left: Windows, right: Windows, method: Method, starts: dict[str, Array]):
        self.sides, self.method, self.starts = (left, right), method, starts
        self.model = left.model
        self.status = np.zeros(len(left.counts), dtype=int)

    def _fit(self, name: str, problem: FitBatch) -> Fit:
        return self._keep(name, problem, self._solve(name, problem))

    def _solve(self, name: str, problem: FitBatch) -> Fit:
        start = self.starts.get(name)
        return self.method.fit(
            problem, None if start is None else np.tile(start, (problem.shape[0], 1))
        )

    def _keep(self, name: str, problem: FitBatch, fit: Fit) -> Fit:
        self._record(fit.status)
        if len(solved := np.flatnonzero(fit.status == Status.OK)):
            self.starts[name] = problem.joint(fit.thetas)[solved[-1]]
        return fit

    def _record(self, status: Array) -> None:
        self.status = np.maximum(self.status, status)

    @cached_property
    def unrestricted(self) -> Fit:
        """Each side has its own changing parameters."""
        pooled_variance = self.method.cov == "homoskedastic"
        if pooled_variance or not self.model.changing.all():
            return self._fit("both", FitBatch.unrestricted(*self.sides))
        left, right = (
            self._fit(name, FitBatch.restricted(side))
            for name, side in zip(("left", "right"), self.sides, strict=True)
        )
        return Fit([*left.sides, *right.sides], np.maximum(left.status, right.status), left.n_iter)

    @cached_property
    def restricted(self) -> Fit:
        """The sides share their parameters, but not their weight or multiplier."""
        problem: FitBatch = FitBatch.restricted(*self.sides)
        fit = self._solve("restricted", problem)
        # After a large break, a compromise between the regimes is outside the hull of the side
        # that lies within one of them. That side's own estimate is not.
        for index in range(len(self.sides)):
            if (failed := fit.status != Status.OK).any():
                start = np.where(failed[:, None], self.unrestricted.thetas[index], fit.thetas[0])
                fit = self.method.fit(problem, np.nan_to_num(start))
        return self._keep("restricted", problem, fit)

    # Statistics of a change in the parameters

    def wald(self) -> Array:
        left, right = self.unrestricted.sides
        precision = _parallel_sum(left.information(), right.information())
        return quadratic_form(left.theta - right.theta, precision)

    def difference(self) -> Array:
        """Return the dating statistic, for a method that takes one step.

        Unlike its quadratic approximation, it does not depend on how the parameters are coded.
        """
        model = self.model
        if model.n_moments == model.n_params and model.changing.all() and model.bounds is None:
            return self.restricted.criterion  # each side by itself would fit its moments exactly
        return self.restricted.criterion - self.unrestricted.criterion

    def lr(self) -> Array:
        if isinstance(self.method, GELMethod):
            return self.restricted.criterion - self.unrestricted.criterion
        sides = self.unrestricted.sides
        if self.model.n_moments == self.model.n_params and self.model.changing.all():
            # An exactly identified fit needs no efficient weight, and so has none.
            return self._drop_in_criterion([psd_inverse(side.variance)[0] for side in sides])
        return self._drop_in_criterion([side.weight for side in sides])

    def lr_restricted(self) -> Array:
        assert isinstance(self.method, GMMMethod)
        problem = FitBatch.restricted(*self.sides)
        joint, status, _ = self.method.solve(
            problem, scale_free_weights(problem), np.zeros(problem.shape)
        )
        self._record(status)
        return self._drop_in_criterion(self.method.efficient_weights(problem, joint))

    def _drop_in_criterion(self, weights: Sequence[Array]) -> Array:
        """Return the restricted minimum less the unrestricted one, under the same weights."""
        assert isinstance(self.method, GMMMethod)
        minima, thetas = [], [np.zeros(self.model.n_params)] * 2
        for problem in (FitBatch.restricted(*self.sides), FitBatch.unrestricted(*self.sides)):
            joint, status, _ = self.method.solve(problem, weights, problem.joint(thetas))
            self._record(status)
            thetas = problem.thetas(joint)
            minima.append(criterion_at(problem, joint, weights))
        return minima[0] - minima[1]

    def lm(self) -> Array:
        """Return GEL's statistic: the multiplier on the restriction, under the pooled variance."""
        assert isinstance(self.method, GELMethod)
        left, right = sides = self.restricted.sides
        assert left.slope is not None
        changing = self.model.split_directions()[0]
        share = (self.sides[0].counts / self.model.n_rows)[:, None]
        jacobian = left.jacobian + right.jacobian
        variance = jacobian.mT @ psd_inverse(left.variance + right.variance)[0] @ jacobian
        variance *= (share * (1 - share))[..., None]
        # A column constant on one side is far from stationary: use each side's own information.
        informations = [side.information() for side in sides]
        deficient = np.minimum(*(psd_inverse(m)[1] for m in informations)) < self.model.n_params
        variance[deficient] = _parallel_sum(*informations)[deficient]
        return quadratic_form(
            left.slope @ changing, psd_inverse(changing.T @ variance @ changing)[0]
        )

    def implied(self) -> Array:
        return self._pearson(self._free_tilts, self._restricted_tilts)

    def implied_m1(self) -> Array:
        return self._pearson(self._free_tilts, self._restricted_tilts, self._free_tilts)

    def implied_m2(self) -> Array:
        return self._pearson(self._free_tilts, self._restricted_tilts, self._restricted_tilts)

    # Statistics of the overidentifying restrictions on each side

    def overidentifying_wald(self) -> Array:
        return self._over_both_sides(lambda side: quadratic_form(side.sums, side.weight))

    def overidentifying_lr(self) -> Array:
        return self.unrestricted.criterion

    def overidentifying_lm(self) -> Array:
        if isinstance(self.method, GMMMethod):
            return self.overidentifying_wald()
        return self._over_both_sides(self.method.multiplier_statistic)

    def overidentifying_implied(self) -> Array:
        return self._pearson(self._free_tilts, (0.0, 0.0))

    def overidentifying_implied_m1(self) -> Array:
        return self._pearson(self._free_tilts, (0.0, 0.0), self._free_tilts)

    def n_restrictions(self) -> Array:
        """Return the rank of both sides' moments, less that of the parameters they identify."""
        sides, maps = self.unrestricted.sides, self.model.regime_maps(2)
        jacobians = [side.jacobian @ picker for side, picker in zip(sides, maps, strict=True)]
        # Projecting instead of weighting keeps the rank free of the sides' variances.
        spans = [side.weight @ psd_inverse(side.weight)[0] for side in sides]
        left, right = (g.mT @ span @ g for g, span in zip(jacobians, spans, strict=True))
        n_moments = np.round(np.trace(spans[0] + spans[1], axis1=1, axis2=2))
        return n_moments - psd_inverse(left + right)[1]

    def _over_both_sides(self, measure: Callable[[Side], Array]) -> Array:
        left, right = self.unrestricted.sides
        return measure(left) + measure(right)

    @cached_property
    def _free_tilts(self) -> list[Array]:
        return self._tilts(self.unrestricted)

    @cached_property
    def _restricted_tilts(self) -> list[Array]:
        return self._tilts(self.restricted)

    def _tilts(self, fit: Fit) -> list[Array]:
        tilts = []
        for windows, side in zip(self.sides, fit.sides, strict=True):
            assert isinstance(windows, RowWindows)
            tilts.append(self.method.tilts(windows, side))
        return tilts

    def _pearson(
        self,
        first: Sequence[Array],
        second: Sequence[Array | float],
        denominators: Sequence[Array] | None = None,
    ) -> Array:
        total = np.zeros(len(self.status))
        for i, windows in enumerate(self.sides):
            squares = (first[i] - second[i]) ** 2
            if denominators is not None:
                # In the limit no floor binds. Short of it, GMM's and CUE's probabilities pass
                # through zero, and a low floor would let one row decide the test.
                reaches_zero = isinstance(self.method, GMMMethod) or self.method.exponent > 0
                floor = 0.5 if reaches_zero else windows.counts[:, None] ** -0.5
                squares /= np.maximum(1 + denominators[i], floor)
            total += squares.sum(1)
        return total * self.method.tilt_scales()[0]


def _parallel_sum(first: Array, second: Array) -> Array:
    """Return ``inv(inv(first) + inv(second))``, in a form that allows singular matrices."""
    return first @ psd_inverse(first + second, 1e-13)[0] @ second
