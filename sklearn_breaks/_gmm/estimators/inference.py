"""Inference from a solved problem: its status, covariance, J test and implied probabilities."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.covariance.clustered import (
    ClusteredLongRun,
    ClusteredVariance,
    clustered_variance,
)
from sklearn_breaks._gmm.hypothesis import HypothesisTest, chi_square_test
from sklearn_breaks._gmm.moments import RowWindows
from sklearn_breaks._gmm.solvers import Fit, FitBatch, GMMMethod, Method, Side, Status
from sklearn_breaks._gmm.solvers.fit import EVERY, FLAT
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse
from sklearn_breaks._utils.typing import Array

MOMENTS_HOLD = "the overidentifying restrictions hold"
_BLOCK = 2**16  # rows whose moments are held at once


class Sandwich(NamedTuple):
    """The sandwich covariance of one side's parameters."""

    covariance: Array  # (p_user, p_user)
    unidentified: Array  # a mask over the parameters
    rank: int  # of all the sides' parameters together


class Solution(NamedTuple):
    """One problem with a side for each regime, and its fit."""

    method: Method
    problem: FitBatch[RowWindows]
    fit: Fit
    clustering: dict[int, ClusteredVariance]  # of the sides that have several periods
    clustered_method: GMMMethod | None = None

    def inference_method(self) -> Method:
        """Return the method whose variance is that of the standard errors."""
        return self.clustered_method or self.method

    def status(self) -> Status:
        """Return how the fit ended. Stopping where the model is degenerate is not converging."""
        model = self.problem.model
        status = Status(self.fit.status[0])
        if status != Status.OK or model.is_affine or model.exact:
            return status
        flat = not any(side.jacobian.any() for side in self.fit.sides)
        unsolved = not (self.problem.n_restrictions or model.converged)
        return Status.NOT_CONVERGED if flat or unsolved or model.defect else status

    def sandwich(self, index: int) -> Sandwich:
        """Return the covariance of one side's parameters, in the user's units."""
        problem = self.problem
        model = problem.model
        jacobians = []
        scores = []
        meats = []
        for side, selection in zip(self.fit.sides, problem.maps, strict=True):
            # With exact identification, any weight of full rank will do.
            weight = side.weight[0] if problem.n_restrictions else np.eye(model.n_moments)
            jacobian = side.jacobian[0] @ selection
            score = jacobian.T @ weight
            jacobians.append(jacobian)
            scores.append(score)
            meats.append(score @ side.variance[0] @ score.T)
        stacked = np.vstack(jacobians)
        to_user = model.basis @ problem.maps[index]
        bread = to_user @ psd_inverse(np.hstack(scores) @ stacked, FLAT)[0]
        kept = orthonormalize(stacked.T, 1e-8).kept
        unidentified = ~model.basis.any(1) | (to_user[:, ~kept] != 0).any(1)
        return Sandwich(bread @ sum(meats) @ bread.T, unidentified, int(kept.sum()))

    def j_test(self, rank: int) -> HypothesisTest:
        """Test the overidentifying restrictions, given the rank of the joint Jacobian."""
        model = self.problem.model
        df = max(model.n_moments - model.n_params, 0)
        if df and not model.exact:
            df = max(self._count_restrictions(rank), 0)
        return chi_square_test("J test", MOMENTS_HOLD, self._j_statistic() if df else 0.0, df)

    def _j_statistic(self) -> float:
        sides = self.fit.sides
        if not self.clustering and self.method.as_gmm().steps != "one-step":
            return sum(side.j_statistic()[0] for side in sides)
        # The estimate's weight is not efficient, so its criterion is no chi-square. This is the
        # efficient criterion's minimum to first order: Sargan's statistic, or its robust form.
        total = self.problem.total(side.expansion(psd_inverse(side.variance)[0]) for side in sides)
        return max((total.value - total.decrease())[0], 0.0)

    def _count_restrictions(self, rank: int) -> int:
        """Count the moments that vary, less the parameters that they have to determine."""
        sides = self.fit.sides
        n_varying = sum(psd_inverse(side.variance)[1].item() for side in sides)
        if n_varying < len(sides) * self.problem.model.n_moments:
            # A dummy for one row takes a moment that does not vary, and a parameter with it.
            information = self.problem.joint_matrix(map(Side.information, sides))
            rank = min(rank, psd_inverse(information, FLAT)[1].item())
        return n_varying - rank

    def probabilities(self, index: int) -> Array:
        """Return the implied probabilities of one side's rows."""
        tilts = self.method.tilts(self.problem.sides[index], self.fit.sides[index])[0]
        if self.method.has_weights:
            # Shrink just enough to leave none negative (Antoine, Bonnal and Renault, 2007).
            tilts /= max(1.0, -tilts.min())
        return (1 + tilts) / len(tilts)

    def moment_whitening(self, index: int) -> Array:
        """Return the matrix that gives the user's moments unit variance in one side's rows."""
        whitening = self.problem.model.whitening
        moments = _compressed_moments(self.problem.sides[index], self.fit.sides[index].theta)
        scaled = orthonormalize(moments, 1e-7).weights.T
        return scaled @ whitening if len(scaled) else whitening


def _compressed_moments(windows: RowWindows, theta: Array) -> Array:
    """Return one window's moments (q, n), or if n is large a QR factor with their mean products."""
    model = windows.model
    start, stop, _ = windows.rows.indices(model.n_rows)
    if stop - start <= _BLOCK or not model.is_affine:
        return windows.moments(theta, EVERY)[0]
    blocks = [slice(first, min(first + _BLOCK, stop)) for first in range(start, stop, _BLOCK)]
    factors = np.vstack([np.linalg.qr(model.evaluate(theta, rows)[0].T, "r") for rows in blocks])
    return factors.T * np.sqrt(len(factors) / (stop - start))


def solve(method: Method, problem: FitBatch[RowWindows], clusters: Clusters | None) -> Solution:
    """Fit a problem. Clusters change the sides' variances, but not the weights of the fit."""
    cov = method.as_gmm().cov
    if clusters is None or cov == "homoskedastic":
        return Solution(method, problem, method.fit(problem), {})
    method = method.without_lags()  # neighbouring rows are not neighbours in time
    fit = method.fit(problem)
    clustering = {}
    for index, (windows, side) in enumerate(zip(problem.sides, fit.sides, strict=True)):
        own = clusters.take(windows.rows)
        if own.n_periods > 1:  # one period is a cross-section
            clustering[index] = clustered_variance(windows.moments(side.theta, EVERY)[0], own, cov)
            side.variance[0] = clustering[index].matrix
    if not clustering:
        return Solution(method, problem, fit, {})
    clustered = GMMMethod(cov=cov, long_run=ClusteredLongRun(clusters=clusters))
    return Solution(method, problem, fit, clustering, clustered.tuned(problem.model))
