"""What a solved problem says about its estimates: their status, variance and restrictions."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._linalg import orthonormalize, psd_inverse
from sklearn_breaks._moments import RowWindows
from sklearn_breaks._results import HypothesisTest, chi_square_test
from sklearn_breaks._solvers import Fit, FitBatch, Method, Status
from sklearn_breaks._typing import Array

MOMENTS_HOLD = "the overidentifying restrictions hold"


class Sandwich(NamedTuple):
    covariance: Array  # of one side's parameters
    unidentified: Array  # a mask over them
    rank: int  # of all the sides' parameters together


class Solution(NamedTuple):
    """A problem with a side for each regime, and its fit."""

    method: Method
    problem: FitBatch[RowWindows]
    fit: Fit

    def status(self) -> Status:
        """Return how the fit ended, allowing for the ways to stop without an answer."""
        model = self.problem.model
        status = Status(self.fit.status[0])
        if status != Status.OK or model.is_affine or model.exact:
            return status
        flat = not any(side.jacobian.any() for side in self.fit.sides)
        unsolved = self.problem.is_exactly_identified and not model.is_settled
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
        statistic = self.method.j_statistic(self.problem, self.fit)
        return chi_square_test("J test", MOMENTS_HOLD, statistic, df)

    def probabilities(self, index: int) -> Array:
        """Return the implied probabilities of one side's rows."""
        tilts = self.method.tilts(self.problem.sides[index], self.fit.sides[index])[0]
        return self.method.probabilities(tilts)

    def moment_whitening(self, index: int) -> Array:
        """Return what gives the user's moments unit variance in one of this side's rows."""
        whitening = self.problem.model.whitening
        moments = self.problem.sides[index].moments(self.fit.sides[index].theta, slice(None))[0]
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
