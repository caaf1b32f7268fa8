"""What the four estimators share: fitting a moment model and reporting on it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._input import Sample, Table, read_sample, read_table
from sklearn_breaks._input.columns import listing
from sklearn_breaks._linalg import orthonormalize, psd_inverse
from sklearn_breaks._moments import MomentModel, RowWindows
from sklearn_breaks._options import check_between, check_count
from sklearn_breaks._results import HypothesisTest, Summary, chi_square_test, tabulate
from sklearn_breaks._solvers import Fit, FitBatch, Method, Status
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import ConvexHullError, RankWarning, ShortSampleWarning

MOMENTS_HOLD = "the overidentifying restrictions hold"


class MomentEstimator(BaseEstimator, ABC):
    """An estimator is a family of moment models, `_bind`, and a way to fit them, `_method`."""

    missing: str
    max_iter: int
    tol: float
    bandwidth_: float | None

    @abstractmethod
    def _bind(self, sample: Sample, changing: Any = None, *, strict: bool = True) -> MomentModel:
        """Return the settled model. Unless `strict`, redundant moments are just dropped."""

    @abstractmethod
    def _param_names(self, table: Table) -> list[str]: ...

    @abstractmethod
    def _method(self, model: MomentModel) -> Method:
        """Return the method, not yet tuned, after checking the options."""

    @abstractmethod
    def _users_moments(self, X: Array, y: Array | None) -> Array:
        """Return the moments at the fitted parameters, of shape (n, q_user)."""

    @abstractmethod
    def _describe(self) -> dict[str, str]: ...

    @abstractmethod
    def _uses_time_order(self) -> bool: ...

    def _store_model(self, sample: Sample, model: MomentModel, context: str) -> None:
        """Set the fitted attributes that belong to the family of models."""

    def _store_method(self, model: MomentModel, method: Any, fit: Fit, index: int) -> None:
        """Set the fitted attributes that belong to the method."""

    def _changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        """Return which columns of X have an effect that may break, and whether the level may."""
        return np.ones(len(table.names), dtype=bool), True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def _read(
        self, X: Any, y: Any, *, time: Any = None, missing: str = "raise", index_clock: bool = True
    ) -> Sample:
        """Read data for this estimator. Rows are dropped if it or the caller says so."""
        needs_y = self.__sklearn_tags__().target_tags.required
        if y is None and needs_y:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        missing = self.missing if missing == "raise" else missing
        return read_sample(
            X, y, time=time, missing=missing, index_clock=index_clock, many_targets=not needs_y
        )

    def _read_features(self, X: Any) -> Array:
        check_is_fitted(self)
        table = read_table(X, index_clock=False, fitted=self)
        if self.missing != "drop":
            table.reject_missing()
        return table.values

    def _fit(self, X: Any, y: Any) -> Self:
        sample = self._read(X, y, index_clock=self._uses_time_order())
        self._fit_sample(sample)
        self.implied_probabilities_: Array = sample.in_callers_order(self.implied_probabilities_, 0)
        return self

    def _tuned_method(self, model: MomentModel) -> Method:
        check_count("max_iter", self.max_iter, 1)
        check_between("tol", self.tol, 0, 1)
        return self._method(model).tuned(model)

    def _fit_sample(self, sample: Sample, context: str = "") -> Self:
        """Fit to rows already read. `context` starts every message, and relaxes `_bind`."""
        model = self._bind(sample, strict=not context)
        method = self._tuned_method(model)
        problem = FitBatch.restricted(RowWindows.whole(model))
        self._store(sample, method, problem, method.fit(problem), 0, context)
        return self

    def _fit_regimes(self, sample: Sample, model: MomentModel, edges: Sequence[int]) -> list[Self]:
        """Return a fitted clone for each regime, sharing the parameters that do not change."""
        parts = [sample.take(start, stop) for start, stop in pairwise(edges)]
        contexts = [f"In regime {i}: " * (len(parts) > 1) for i in range(len(parts))]
        if model.changing.all() or len(parts) == 1:
            blank = self._clone_for(model)  # cloning costs as much as a small fit
            return [copy(blank)._fit_sample(*pair) for pair in zip(parts, contexts, strict=True)]
        method = self._tuned_method(model)
        problem = FitBatch.unrestricted(
            *(RowWindows.between(model, *rows) for rows in pairwise(edges))
        )
        fit = self._fit_jointly(method, problem)
        fitted = [clone(self) for _ in parts]
        for index, estimator in enumerate(fitted):
            estimator._store(parts[index], method, problem, fit, index, contexts[index])
        return fitted

    def _clone_for(self, model: MomentModel) -> Self:
        """Return a clone to fit on part of the model's rows."""
        return clone(self)

    def _fit_jointly(self, method: Method, problem: FitBatch[RowWindows]) -> Fit:
        return method.fit(problem)

    def _store(
        self,
        sample: Sample,
        method: Method,
        problem: FitBatch[RowWindows],
        fit: Fit,
        index: int,
        context: str,
    ) -> None:
        """Set the fitted attributes from one side of a fit."""
        model, side, windows = problem.model, fit.sides[index], problem.sides[index]
        status = _status(problem, fit)
        self._check_status(status, context)
        names = self._param_names(sample.table)
        covariance, unidentified, rank = _sandwich(problem, fit, index)
        if unidentified.any():
            warn(
                f"{context}{listing(np.array(names)[unidentified])} cannot be told apart from "
                "the other parameters (a constant, duplicated or collinear column), so the "
                "standard error is NaN. Drop the column to silence this.",
                RankWarning,
            )
        if model.n_rows <= model.n_params:
            warn(
                f"{context}n_samples={model.n_rows} is too few to estimate the variance of "
                f"{len(names)} parameters, so the standard errors are NaN.",
                ShortSampleWarning,
            )
            unidentified[:] = True
        covariance[unidentified] = covariance[:, unidentified] = np.nan

        self.n_features_in_ = len(sample.table.names)
        if sample.table.has_names:
            self.feature_names_in_ = np.array(sample.table.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.param_names_ = np.array(names, dtype=object)
        self.params_ = model.to_params(side.theta[0])
        self.cov_params_ = covariance
        self.std_errors_ = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        self.converged_, self.n_iter_ = status == Status.OK, fit.n_iter
        self.n_samples_ = len(sample)

        df = max(model.n_moments - model.n_params, 0)
        if df and not model.exact:
            df = max(_restrictions(problem, fit, rank), 0)
        self.j_test_ = chi_square_test("J test", MOMENTS_HOLD, method.j_statistic(problem, fit), df)
        tilts = method.tilts(windows, side)[0] if df else np.zeros(len(sample))
        self.implied_probabilities_ = method.probabilities(tilts)
        # Held-out moments are weighed by their variance in one training row.
        moments = windows.moments(side.theta, slice(None))[0]
        scaled = orthonormalize(moments, 1e-7).weights.T
        self._moment_whitening = scaled @ model.whitening if len(scaled) else model.whitening
        self._store_method(model, method, fit, index)
        self._store_model(sample, model, context)
        if (self.bandwidth_ or 0) > model.n_rows:
            warn(
                f"{context}The bandwidth, {self.bandwidth_:g}, exceeds the {model.n_rows} rows, so "
                "the standard errors are far too small. Choose a smaller one, or 'auto'.",
                ShortSampleWarning,
            )

    def _check_status(self, status: Status, context: str) -> None:
        if status == Status.OUTSIDE_HULL:
            raise ConvexHullError(
                f"{context}Zero is outside the convex hull of the moments at every starting "
                "value tried, so no probabilities on the rows satisfy them. The model is badly "
                "misspecified or the sample too short: check the moments, or use "
                "divergence='cue' or GMM, which need no hull."
            )
        if status == Status.NOT_FINITE:
            raise ValueError(
                f"{context}The moments or their derivatives are non-finite near the starting "
                "value. Choose another theta0, or give bounds."
            )
        if status == Status.NOT_CONVERGED:
            warn(
                f"{context}{type(self).__name__} did not converge, so the estimates are not "
                f"reliable. Raise max_iter (now {self.max_iter}), start nearer the solution, or "
                "check that the moments are smooth and identify every parameter.",
                ConvergenceWarning,
            )

    def _moment_score(self, X: Array, y: Array | None) -> float:
        mean = self._moment_whitening @ self._users_moments(X, y).mean(0)
        return -float(mean @ mean)

    def _score_moments(self, X: Any, y: Any) -> float:
        self._read_features(X)
        sample = self._read(X, y, index_clock=False)
        return self._moment_score(sample.X, sample.y)

    def _coefficient_table(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            z = self.params_ / self.std_errors_
        margin = special.ndtri(0.975) * self.std_errors_
        columns = {"estimate": self.params_, "std. error": self.std_errors_, "z": z}
        columns["p-value"] = 2 * special.ndtr(-np.abs(z))
        columns |= {"2.5%": self.params_ - margin, "97.5%": self.params_ + margin}
        return pd.DataFrame(columns, index=self.param_names_)

    def _tests(self) -> dict[str, HypothesisTest]:
        return {"J": self.j_test_}

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _notes(self) -> list[str]:
        return []

    def summary(self) -> Summary:
        """Report the estimates, their uncertainty and the specification tests.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        tables = {"Parameters": self._coefficient_table()}
        if self.j_test_.df:
            tables["Overidentifying restrictions"] = tabulate(self._tests())
        notes = [] if self.converged_ else ["The solver did not converge."]
        notes += self._notes()
        facts = {"Rows": str(self.n_samples_), **self._describe()}
        return Summary(type(self).__name__, facts, tables | self._more_tables(), notes)


def _status(problem: FitBatch[RowWindows], fit: Fit) -> Status:
    """Return how a fit ended, allowing for two ways in which a solver stops without an answer."""
    model, status = problem.model, Status(fit.status[0])
    if status != Status.OK or model.is_affine or model.exact:
        return status
    flat = not any(side.jacobian.any() for side in fit.sides)
    # Moments can fade away as the parameters run off, as in a logit with separated classes.
    fading = problem.is_exactly_identified and not model.is_settled
    return Status.NOT_CONVERGED if flat or fading else status


def _sandwich(problem: FitBatch[RowWindows], fit: Fit, index: int) -> tuple[Array, Array, int]:
    """Return one side's covariance, its unidentified parameters, and the joint rank."""
    model = problem.model
    jacobians = [
        side.jacobian[0] @ picker for side, picker in zip(fit.sides, problem.maps, strict=True)
    ]
    weights = [side.weight[0] for side in fit.sides]
    if problem.is_exactly_identified:  # any weight of full rank will do
        weights = [np.eye(model.n_moments)] * len(weights)
    scores = [jacobian.T @ weight for jacobian, weight in zip(jacobians, weights, strict=True)]
    bread, _ = psd_inverse(np.hstack(scores) @ np.vstack(jacobians), 1e-13)
    meat = sum(s @ side.variance[0] @ s.T for s, side in zip(scores, fit.sides, strict=True))
    to_user = model.basis @ problem.maps[index]
    spanned = orthonormalize(np.vstack(jacobians).T, 1e-8) if problem.shape[1] else None
    kept = np.zeros(0, dtype=bool) if spanned is None else spanned.kept
    unidentified = ~model.basis.any(1) | (to_user[:, ~kept] != 0).any(1)
    return to_user @ bread @ meat @ bread @ to_user.T, unidentified, int(kept.sum())


def _restrictions(problem: FitBatch[RowWindows], fit: Fit, rank: int) -> int:
    """Count the moments that vary, less the parameters that they have to determine."""
    n_varying = sum(int(psd_inverse(side.variance)[1][0]) for side in fit.sides)
    if n_varying < len(fit.sides) * problem.model.n_moments:
        # A dummy for one row takes a moment that does not vary, and a parameter with it.
        pairs = zip(fit.sides, problem.maps, strict=True)
        information = sum(picker.T @ side.information()[0] @ picker for side, picker in pairs)
        rank = min(rank, int(psd_inverse(np.asarray(information), 1e-13)[1]))
    return n_varying - rank


def check_estimator(estimator: Any) -> MomentEstimator:
    if not isinstance(estimator, MomentEstimator):
        raise TypeError(
            "estimator must be a GMMRegressor, GELRegressor, GMM or GEL instance; got "
            f"{estimator!r}. To fit any other regressor by regime, use SegmentedRegressor."
        )
    return estimator
