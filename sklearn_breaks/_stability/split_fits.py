"""Partial-sample fits at a batch of b candidate splits."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from sklearn_breaks._gmm.moments import MomentModel, RowWindows, Windows
from sklearn_breaks._gmm.solvers import Fit, FitBatch, Method, Status
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array

# Far below any level, because skewed moments miss zero more often than symmetric ones.
_HULL_LEVEL = 1e-5


class SplitFits:
    """The fits to the two sides of each split. Each is made once, when a statistic first needs it.

    Attributes
    ----------
    starts
        The last solution of each problem, which is the warm start of the next batch. The keys count
        the `unrestricted_problems`, and -1 is the restricted one.
    status
        Of shape (b,): the worst `Status` of any fit made so far.
    """

    def __init__(self, sides: Sequence[Windows], method: Method, starts: dict[int, Array]) -> None:
        self.sides = sides
        self.method = method
        self.starts = starts
        self.model = sides[0].model
        self.status = np.zeros(len(sides[0].counts), dtype=int)

    @classmethod
    def at(
        cls, model: MomentModel, splits: Array, method: Method, starts: dict[int, Array]
    ) -> "SplitFits":
        """Return the fits that evaluate the model row by row."""
        before = RowWindows.between(model, 0, splits)
        after = RowWindows.between(model, splits, model.n_rows)
        return cls((before, after), method, starts)

    def record(self, status: Array) -> None:
        """Note how a fit of each split ended."""
        self.status = np.maximum(self.status, status)

    def _solve(self, key: int, problem: FitBatch) -> Fit:
        start = np.full(problem.shape, self.starts[key]) if key in self.starts else None
        return self.method.fit(problem, start)

    def _keep(self, key: int, problem: FitBatch, fit: Fit) -> Fit:
        self.record(fit.status)
        if len(solved := problem.joint(fit.thetas)[fit.status == Status.OK]):
            self.starts[key] = solved[-1]
        return fit

    @cached_property
    def unrestricted(self) -> Fit:
        """Each side has its own changing parameters."""
        problems = enumerate(unrestricted_problems(self.sides, self.method))
        return Fit.join([self._keep(key, each, self._solve(key, each)) for key, each in problems])

    @cached_property
    def restricted(self) -> Fit:
        """The sides share their parameters, but not their weight or multiplier."""
        problem: FitBatch = FitBatch.restricted(*self.sides)
        fit = self._solve(-1, problem)
        # After a large break, a compromise between the regimes is outside the hull of the side
        # that lies within one of them. That side's own estimate is not.
        for index in range(2):
            if fit.status.any():
                failed = fit.status[:, None] != Status.OK
                start = np.where(failed, self.unrestricted.thetas[index], fit.thetas[0])
                fit = self.method.fit(problem, np.nan_to_num(start))
        is_empty = fit.status == Status.OUTSIDE_HULL
        if is_empty.any():
            shorter = np.minimum(*(side.counts for side in self.sides))
            is_empty &= empty_hull_rejects(self.model, self.method, shorter)
            fit.status[is_empty & (self.unrestricted.status == Status.OK)] = Status.INCOMPATIBLE
        return self._keep(-1, problem, fit)

    def n_restrictions(self, sides: Sequence[int]) -> Array:
        """Return the rank of these sides' moments, less that of the parameters they identify."""
        maps = self.model.regime_maps(2)
        n_moments = information = np.zeros(1)
        for index in sides:
            side = self.unrestricted.sides[index]
            inverse, rank = psd_inverse(side.weight)
            jacobian = side.jacobian @ maps[index]
            n_moments = n_moments + rank
            # Projecting instead of weighting keeps the rank free of the sides' variances.
            information = information + jacobian.mT @ side.weight @ inverse @ jacobian
        return n_moments - psd_inverse(information)[1]

    @cached_property
    def unrestricted_tilts(self) -> list[Array]:
        """Each side's implied probabilities, times its size, less one: shape (b, n)."""
        return self._tilts(self.unrestricted)

    @cached_property
    def restricted_tilts(self) -> list[Array]:
        return self._tilts(self.restricted)

    def _tilts(self, fit: Fit) -> list[Array]:
        return [*map(self.method.tilts, cast(list[RowWindows], self.sides), fit.sides)]


def unrestricted_problems(sides: Sequence[Windows], method: Method) -> list[FitBatch]:
    """Return a problem for each side, or one for all if they share parameters or a variance."""
    if method.cov == "homoskedastic" or not sides[0].model.changing.all():
        return [FitBatch.unrestricted(*sides)]
    return [*map(FitBatch.restricted, sides)]


def empty_hull_rejects(model: MomentModel, method: Method, counts: Array) -> Array:
    """Mark the numbers of rows for which zero outside the convex hull rejects the moments.

    For m independent, symmetric rows in q dimensions, that has the chance of fewer than q heads in
    m - 1 tosses (Wendel, 1962).
    """
    tosses = np.maximum(counts * method.independent_share, model.n_moments) - 1
    return special.bdtr(model.n_moments - 1, tosses.astype(int), 0.5) < _HULL_LEVEL


# Maps a batch of splits to a statistic's values, of shape (b,).
Formula = Callable[[SplitFits], Array]
