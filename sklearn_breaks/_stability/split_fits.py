"""Partial-sample fits at many splits."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_breaks._gmm.moments import MomentModel, RowWindows, Windows
from sklearn_breaks._gmm.solvers import Fit, FitBatch, Method, Status
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array

# Far below any level, because skewed moments miss zero more often than symmetric ones.
_HULL_LEVEL = 1e-5


class SplitFits:
    """A batch of splits. Each fit is made once, when a statistic first needs it.

    `starts` holds warm starts by kind of fit, and is updated for the next batch. `status`
    is the worst outcome of any fit made so far.
    """

    def __init__(self, left: Windows, right: Windows, method: Method, starts: dict[str, Array]):
        self.sides = (left, right)
        self.method = method
        self.starts = starts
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
        self.record(fit.status)
        solved = np.flatnonzero(fit.status == Status.OK)
        if len(solved):
            self.starts[name] = problem.joint(fit.thetas)[solved[-1]]
        return fit

    def record(self, status: Array) -> None:
        """Note how a fit of each split ended."""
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
            failed = fit.status != Status.OK
            if failed.any():
                start = np.where(failed[:, None], self.unrestricted.thetas[index], fit.thetas[0])
                fit = self.method.fit(problem, np.nan_to_num(start))
        is_empty = fit.status == Status.OUTSIDE_HULL
        if is_empty.any():
            shorter = np.minimum(*(side.counts for side in self.sides))
            is_empty &= hull_refutes(self.model, self.method, shorter)
            is_empty &= self.unrestricted.status == Status.OK
            fit = replace(fit, status=np.where(is_empty, Status.INCOMPATIBLE, fit.status))
        return self._keep("restricted", problem, fit)

    def n_restrictions(self) -> Array:
        """Return the rank of both sides' moments, less that of the parameters they identify."""
        sides = self.unrestricted.sides
        maps = self.model.regime_maps(2)
        jacobians = [side.jacobian @ picker for side, picker in zip(sides, maps, strict=True)]
        # Projecting instead of weighting keeps the rank free of the sides' variances.
        spans = [side.weight @ psd_inverse(side.weight)[0] for side in sides]
        left, right = (g.mT @ span @ g for g, span in zip(jacobians, spans, strict=True))
        n_moments = np.round(np.trace(spans[0] + spans[1], axis1=1, axis2=2))
        return n_moments - psd_inverse(left + right)[1]

    @cached_property
    def free_tilts(self) -> list[Array]:
        """Each side's unrestricted implied probabilities, times its size, less one."""
        return self._tilts(self.unrestricted)

    @cached_property
    def restricted_tilts(self) -> list[Array]:
        return self._tilts(self.restricted)

    def _tilts(self, fit: Fit) -> list[Array]:
        tilts = []
        for windows, side in zip(self.sides, fit.sides, strict=True):
            assert isinstance(windows, RowWindows)
            tilts.append(self.method.tilts(windows, side))
        return tilts


def hull_refutes(model: MomentModel, method: Method, counts: Array) -> Array:
    """Mark the numbers of rows for which an empty convex hull refutes the moments.

    For m independent, symmetric rows in q dimensions it has the chance of fewer than q heads in
    m - 1 tosses (Wendel, 1962).
    """
    tosses = np.maximum(counts * method.tilt_scales()[0] - 1, model.n_moments - 1)
    return special.bdtr(model.n_moments - 1, tosses.astype(int), 0.5) < _HULL_LEVEL


# Maps a batch of splits to a statistic's value at each.
Formula = Callable[[SplitFits], Array]
