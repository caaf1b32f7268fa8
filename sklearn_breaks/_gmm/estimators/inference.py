"""What a solved problem says about its estimates: their status, variance and restrictions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.covariance import HAC
from sklearn_breaks._gmm.covariance.clustered import (
    ClusteredLongRun,
    ClusteredVariance,
    clustered_variance,
)
from sklearn_breaks._gmm.hypothesis import HypothesisTest, chi_square_test
from sklearn_breaks._gmm.moments import RowWindows
from sklearn_breaks._gmm.solvers import Fit, FitBatch, GMMMethod, Method, Status
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse
from sklearn_breaks._utils.typing import Array

MOMENTS_HOLD = "the overidentifying restrictions hold"
_BLOCK = 2**16  # rows whose moments are held at once, where that is enough


class Sandwich(NamedTuple):
    covariance: Array  # of one side's parameters
    unidentified: Array  # a mask over them
    rank: int  # of all the sides' parameters together


class Solution(NamedTuple):
    """A problem with a side for each regime, and its fit."""

    method: Method
    problem: FitBatch[RowWindows]
    fit: Fit
    clustering: tuple[ClusteredVariance | None, ...] = ()  # of each side
    clustered_method: GMMMethod | None = None

    def clustered(self, clusters: Clusters, cov: str | HAC) -> "Solution":
        """Return the same estimates, with variances that allow for the clusters."""
        sides = []
        clustering = []
        for windows, side in zip(self.problem.sides, self.fit.sides, strict=True):
            own = clusters.take(windows.rows)
            found = None
            if own.n_periods > 1:  # one period is a cross-section
                moments = windows.model.evaluate(side.theta, windows.rows)[0]
                found = clustered_variance(moments, own, cov)
            sides.append(side if found is None else replace(side, variance=found.matrix[None]))
            clustering.append(found)
        method = GMMMethod(cov=cov, long_run=ClusteredLongRun(clusters=clusters))
        return self._replace(
            fit=replace(self.fit, sides=sides),
            clustering=tuple(clustering),
            clustered_method=method.tuned(self.problem.model) if any(clustering) else None,
        )

    def clustering_of(self, index: int) -> ClusteredVariance | None:
        return self.clustering[index] if self.clustering else None

    def inference_method(self) -> Method:
        """Return the method whose variance is that of the standard errors."""
        return self.clustered_method or self.method

    def status(self) -> Status:
        """Return how the fit ended, allowing for the ways to stop without an answer."""
        model = self.problem.model
        status = Status(self.fit.status[0])
        if status != Status.OK or model.is_affine or model.exact:
            return status
        flat = not any(side.jacobian.any() for side in self.fit.sides)
        unsolved = self.problem.is_exactly_identified and not model.converged
        return Status.NOT_CONVERGED if flat or unsolved or model.defect else status

    def sandwich(self, index: int) -> Sandwich:
        """Return the covariance of one side's parameters, in the user's units."""
        problem = self.problem
        model = problem.model
        jacobians = []
        scores = []
        meats = []
        for side, picker in zip(self.fit.sides, problem.maps, strict=True):
            # With exact identification, any weight of full rank will do.
            weight = np.eye(model.n_moments) if problem.is_exactly_identified else side.weight[0]
            jacobian = side.jacobian[0] @ picker
            score = jacobian.T @ weight
            jacobians.append(jacobian)
            scores.append(score)
            meats.append(score @ side.variance[0] @ score.T)
        stacked = np.vstack(jacobians)
        bread, _ = psd_inverse(np.hstack(scores) @ stacked, 1e-13)
        to_user = model.basis @ problem.maps[index]
        covariance = to_user @ bread @ sum(meats) @ bread @ to_user.T

        kept = np.zeros(0, dtype=bool)
        if problem.shape[1]:
            kept = orthonormalize(stacked.T, 1e-8).kept
        unidentified = ~model.basis.any(1) | (to_user[:, ~kept] != 0).any(1)
        return Sandwich(covariance, unidentified, int(kept.sum()))

    def j_test(self, rank: int) -> HypothesisTest:
        model = self.problem.model
        df = max(model.n_moments - model.n_params, 0)
        if df and not model.exact:
            df = max(self._count_restrictions(rank), 0)
        statistic = self._j_statistic()
        return chi_square_test("J test", MOMENTS_HOLD, statistic, df)

    def _j_statistic(self) -> float:
        if not any(self.clustering):
            return self.method.j_statistic(self.problem, self.fit)
        # The estimates' weights ignore the clusters, so this is the minimum under ones that do not.
        total = 0.0
        pull = 0.0
        information = 0.0
        for side, picker in zip(self.fit.sides, self.problem.maps, strict=True):
            weight = psd_inverse(side.variance[0])[0]
            jacobian = side.jacobian[0] @ picker
            total += side.sums[0] @ weight @ side.sums[0]
            pull += jacobian.T @ weight @ side.sums[0]
            information += jacobian.T @ weight @ jacobian
        return max(float(total - pull @ psd_inverse(np.asarray(information))[0] @ pull), 0.0)

    def probabilities(self, index: int) -> Array:
        """Return the implied probabilities of one side's rows."""
        tilts = self.method.tilts(self.problem.sides[index], self.fit.sides[index])[0]
        return self.method.probabilities(tilts)

    def moment_whitening(self, index: int) -> Array:
        """Return what gives the user's moments unit variance in one of this side's rows."""
        whitening = self.problem.model.whitening
        moments = _few_rows_like(self.problem.sides[index], self.fit.sides[index].theta)
        scaled = orthonormalize(moments, 1e-7).weights.T
        return scaled @ whitening if len(scaled) else whitening

    def _count_restrictions(self, rank: int) -> int:
        """Count the moments that vary, less the parameters that they have to determine."""
        sides = self.fit.sides
        n_varying = sum(int(psd_inverse(side.variance)[1][0]) for side in sides)
        if n_varying < len(sides) * self.problem.model.n_moments:
            # A dummy for one row takes a moment that does not vary, and a parameter with it.
            pairs = zip(sides, self.problem.maps, strict=True)
            information = sum(picker.T @ side.information()[0] @ picker for side, picker in pairs)
            rank = min(rank, int(psd_inverse(np.asarray(information), 1e-13)[1]))
        return n_varying - rank


def _few_rows_like(windows: RowWindows, theta: Array) -> Array:
    """Return one window's moments, or if they are many a few rows with the same mean products."""
    model = windows.model
    start, stop, _ = windows.rows.indices(model.n_rows)
    if stop - start <= _BLOCK or not model.is_affine:
        return windows.moments(theta, slice(None))[0]
    blocks = [slice(first, min(first + _BLOCK, stop)) for first in range(start, stop, _BLOCK)]
    factors = np.vstack([np.linalg.qr(model.evaluate(theta, rows)[0].T, "r") for rows in blocks])
    return factors.T * np.sqrt(len(factors) / (stop - start))


def solve(method: Method, problem: FitBatch[RowWindows], clusters: Clusters | None) -> Solution:
    """Fit a problem. Neighbouring rows of clustered data are not neighbours in time."""
    cov = method.as_gmm().cov
    if clusters is None or cov == "homoskedastic":
        return Solution(method, problem, method.fit(problem))
    method = method.without_lags()
    return Solution(method, problem, method.fit(problem)).clustered(clusters, cov)
