"""The options and results that depend on the method, GMM or GEL, and not on the model."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_breaks._covariance import HAC, check_cov, check_smoothing
from sklearn_breaks._estimators.base import MOMENTS_HOLD, MomentEstimator
from sklearn_breaks._linalg import psd_inverse
from sklearn_breaks._moments import MomentModel
from sklearn_breaks._options import check_choice, is_number
from sklearn_breaks._results import HypothesisTest, chi_square_test
from sklearn_breaks._solvers import Fit, GELMethod, GMMMethod
from sklearn_breaks._solvers.divergences import EXPONENTS
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn


class GMMEstimator(MomentEstimator):
    method: str
    cov: str | HAC

    def _method(self, model: MomentModel) -> GMMMethod:
        check_choice("method", self.method, ("one-step", "2sls", "two-step", "iterated", "cue"))
        cov = check_cov(self.cov)
        if (
            model.instruments is None
            and not model.exact
            and (self.method == "2sls" or cov == "homoskedastic")
        ):
            raise ValueError(
                "method='2sls' and cov='homoskedastic' need moments that are instruments times "
                "a residual. Declare them with ResidualMoments, or choose other options."
            )
        if model.instruments is None and cov == "homoskedastic":
            cov = "robust"  # with no error at all, the two are the same
        steps = "one-step" if self.method == "2sls" else self.method
        return GMMMethod(steps, cov, self._first_weight(model), self.max_iter, self.tol)

    def _first_weight(self, model: MomentModel) -> Array | None:
        return None

    def _uses_time_order(self) -> bool:
        return isinstance(check_cov(self.cov), HAC)

    def _store_method(self, model: MomentModel, method: GMMMethod, fit: Fit, index: int) -> None:
        self.bandwidth_ = method.long_run.bandwidth
        if method.steps == "one-step" and method.first_weight is not None:
            jacobian, weight = fit.sides[index].jacobian[0], fit.sides[index].weight[0]
            curvatures = np.array([jacobian.T @ weight @ jacobian, jacobian.T @ jacobian])
            weighted, plain = psd_inverse(curvatures, 1e-12)[1]
            if weighted < plain:
                self.converged_ = False
                warn(
                    "Under the one-step weight some moments are lost in the rounding of others, "
                    "so the estimates and standard errors are not reliable. Rescale the moments "
                    "or the weight, or use method='two-step'.",
                    ConvergenceWarning,
                )

    def _describe(self) -> dict[str, str]:
        cov = check_cov(self.cov)
        if isinstance(cov, HAC):
            prewhitened = ", prewhitened" * cov.prewhiten
            cov = f"HAC ({cov.kernel}, bandwidth {self.bandwidth_:.3g}{prewhitened})"
        return {"Method": self.method, "Variance": cov}


class GELEstimator(MomentEstimator):
    divergence: Any
    smoothing: str | None
    bandwidth: str | float

    def _method(self, model: MomentModel) -> GELMethod:
        exponent = self.divergence
        if not (is_number(exponent) and np.isfinite(exponent)):
            check_choice("divergence, unless it is a Cressie-Read exponent,", exponent, EXPONENTS)
            exponent = EXPONENTS[exponent]
        check_smoothing(self.smoothing, self.bandwidth)
        etel = self.divergence == "etel"
        return GELMethod(exponent, etel, self.smoothing, self.bandwidth, self.max_iter, self.tol)

    def _uses_time_order(self) -> bool:
        return self.smoothing is not None

    def _store_method(self, model: MomentModel, method: GELMethod, fit: Fit, index: int) -> None:
        self.bandwidth_ = method.smoother.bandwidth
        self.multipliers_ = (fit.sides[index].multiplier @ model.whitening)[0]
        lm = sum(method.multiplier_statistic(side) for side in fit.sides)
        df = self.j_test_.df
        self.lr_test_ = chi_square_test("LR test", MOMENTS_HOLD, fit.criterion[0], df)
        self.lm_test_ = chi_square_test("LM test", MOMENTS_HOLD, np.sum(lm), df)

    def _tests(self) -> dict[str, HypothesisTest]:
        return {"LR": self.lr_test_, "LM": self.lm_test_, "J": self.j_test_}

    def _describe(self) -> dict[str, str]:
        smoothing = self.smoothing and f"{self.smoothing}, bandwidth {self.bandwidth_:.3g}"
        return {"Divergence": str(self.divergence), "Smoothing": smoothing or "none"}
