"""The options and results that depend on the method, GMM or GEL, and not on the model."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from sklearn_breaks._gmm.covariance import HAC, check_cov, check_smoothing
from sklearn_breaks._gmm.estimators.inference import MOMENTS_HOLD, Solution
from sklearn_breaks._gmm.hypothesis import HypothesisTest, chi_square_test
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import GELMethod, GMMMethod
from sklearn_breaks._gmm.solvers.divergences import EXPONENTS
from sklearn_breaks._gmm.solvers.gel import GELSide
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.options import check_choice, is_number
from sklearn_breaks._utils.warn import warn


@dataclass(frozen=True)
class GMMOptions:
    """An estimator's `method` and `cov`."""

    estimator: BaseEstimator

    @property
    def uses_time_order(self) -> bool:
        return isinstance(check_cov(self.estimator.cov), HAC)

    def method(self, model: MomentModel) -> GMMMethod:
        """Return the method, not yet tuned, after checking the options."""
        options = self.estimator
        check_choice("method", options.method, ("one-step", "2sls", "two-step", "iterated", "cue"))
        cov = check_cov(options.cov)
        needs_residuals = options.method == "2sls" or cov == "homoskedastic"
        if needs_residuals and model.instruments is None and not model.exact:
            raise ValueError(
                "method='2sls' and cov='homoskedastic' need moments that are instruments times "
                "a residual. Declare them with ResidualMoments, or choose other options."
            )
        if model.instruments is None and cov == "homoskedastic":
            cov = "robust"  # with no error at all, the two are the same
        steps = "one-step" if options.method == "2sls" else options.method
        return GMMMethod(steps, cov, max_iter=options.max_iter, tol=options.tol)

    def store(self, solution: Solution, index: int) -> None:
        """Set the fitted attributes that belong to the method."""
        method = cast(GMMMethod, solution.method)
        self.estimator.bandwidth_ = method.long_run.bandwidth
        if method.steps != "one-step" or method.first_weight is None:
            return
        side = solution.fit.sides[index]
        jacobian = side.jacobian[0]
        curvatures = np.array([jacobian.T @ side.weight[0] @ jacobian, jacobian.T @ jacobian])
        weighted_rank, plain_rank = psd_inverse(curvatures, 1e-12)[1]
        if weighted_rank < plain_rank:
            self.estimator.converged_ = False
            warn(
                "Under the one-step weight some moments are lost in the rounding of others, "
                "so the estimates and standard errors are not reliable. Rescale the moments "
                "or the weight, or use method='two-step'.",
                ConvergenceWarning,
            )

    def tests(self) -> dict[str, HypothesisTest]:
        return {"J": self.estimator.j_test_}

    def describe(self) -> dict[str, str]:
        cov = check_cov(self.estimator.cov)
        if isinstance(cov, HAC) and self.estimator.bandwidth_ is None:
            cov = "robust"  # all the rows share one time
        elif isinstance(cov, HAC):
            prewhitened = ", prewhitened" if cov.prewhiten else ""
            cov = f"HAC ({cov.kernel}, bandwidth {self.estimator.bandwidth_:.3g}{prewhitened})"
        return {"Method": self.estimator.method, "Variance": cov}


@dataclass(frozen=True)
class GELOptions:
    """An estimator's `divergence`, `smoothing` and `bandwidth`."""

    estimator: BaseEstimator

    @property
    def uses_time_order(self) -> bool:
        return self.estimator.smoothing is not None

    def method(self, model: MomentModel) -> GELMethod:
        options = self.estimator
        exponent = options.divergence
        if not (is_number(exponent) and np.isfinite(exponent)):
            check_choice("divergence, unless it is a Cressie-Read exponent,", exponent, EXPONENTS)
            exponent = EXPONENTS[exponent]
        check_smoothing(options.smoothing, options.bandwidth)
        etel = options.divergence == "etel"
        return GELMethod(
            exponent, etel, options.smoothing, options.bandwidth, options.max_iter, options.tol
        )

    def store(self, solution: Solution, index: int) -> None:
        estimator = self.estimator
        fit = solution.fit
        estimator.bandwidth_ = cast(GELMethod, solution.method).smoother.bandwidth
        multiplier = cast(GELSide, fit.sides[index]).multiplier[0]
        estimator.multipliers_ = multiplier @ solution.problem.model.whitening
        lr = fit.criterion[0]
        lm = sum(side.lm_statistic()[0] for side in fit.sides)
        if solution.clustering:  # both take the rows to be independent
            lr = lm = estimator.j_test_.statistic
        estimator.lr_test_ = chi_square_test("LR test", MOMENTS_HOLD, lr, estimator.j_test_.df)
        estimator.lm_test_ = chi_square_test("LM test", MOMENTS_HOLD, lm, estimator.j_test_.df)

    def tests(self) -> dict[str, HypothesisTest]:
        fitted = self.estimator
        return {"LR": fitted.lr_test_, "LM": fitted.lm_test_, "J": fitted.j_test_}

    def describe(self) -> dict[str, str]:
        fitted = self.estimator
        smoothing = "none"
        if fitted.bandwidth_ is not None:
            smoothing = f"{fitted.smoothing}, bandwidth {fitted.bandwidth_:.3g}"
        return {"Divergence": str(fitted.divergence), "Smoothing": smoothing}


def method_options(estimator: BaseEstimator) -> GMMOptions | GELOptions:
    return GELOptions(estimator) if hasattr(estimator, "divergence") else GMMOptions(estimator)
