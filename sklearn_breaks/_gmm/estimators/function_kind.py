"""Moment functions: a user's function, checked and bound to data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from sklearn.base import BaseEstimator

from sklearn_breaks._gmm.estimators.fitting import MomentFit, MomentKind
from sklearn_breaks._gmm.estimators.inference import Solution
from sklearn_breaks._gmm.estimators.monitored import MonitoredFunction, MonitoredResidual
from sklearn_breaks._gmm.estimators.protocol import MonitoredModel, TargetUse
from sklearn_breaks._gmm.estimators.scoring import moment_score
from sklearn_breaks._gmm.moments import (
    Defect,
    FunctionModel,
    MomentModel,
    ResidualMoments,
    recognize_linear,
)
from sklearn_breaks._gmm.moments.rows import RowNames, Rows
from sklearn_breaks._gmm.solvers import GMMMethod, Method, settle
from sklearn_breaks._input import Sample, Table, select
from sklearn_breaks._input.columns import listing
from sklearn_breaks._input.table import as_column
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.typing import Array, Columns
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning, RankWarning

_MAX_RESTARTS = 8
_RESTRICTION = (
    "Moment {} restricts the parameters without varying over the rows, so the variance is "
    "singular. Write one parameter in terms of the others instead; if the moment is only nearly "
    "redundant, centre and scale the data."
)


class FunctionFit(MomentFit):
    def predict(self, table: Table, rows: Array | slice) -> Array:
        fitted = self.estimator
        return np.asarray(fitted.predictor(fitted.params_.copy(), table.values[rows]))

    def users_moments(self, sample: Sample) -> Array:
        fitted = self.estimator
        return np.asarray(fitted.moments(fitted.params_.copy(), sample.X, sample.y), dtype=float)


class FunctionKind(MomentKind):
    target: TargetUse = "optional"
    score = staticmethod(moment_score)

    def __init__(self, estimator: BaseEstimator, warm_start: Array | None = None) -> None:
        super().__init__(estimator)
        self.warm_start = warm_start
        self.has_residuals = isinstance(estimator.moments, ResidualMoments)
        self.refits_by_2sls = getattr(estimator, "method", None) == "2sls"

    def as_table(self, X: ArrayLike, y: ArrayLike | None, fitted: BaseEstimator | None) -> Any:
        """Take one series for one column, unless the model was fitted to more.

        scikit-learn requires an error for a flat array that comes with a y at fit time.
        """
        if fitted is not None and self.target != "unused":
            return as_column(X) if fitted.n_features_in_ == 1 else X
        return X if y is not None and isinstance(X, np.ndarray) else as_column(X)

    def for_estimator(self, estimator: BaseEstimator, near: MomentModel | None = None) -> Self:
        return type(self)(estimator, None if near is None else near.origin)

    def fitted(self) -> FunctionFit:
        return FunctionFit(self.estimator)

    def watch(self, history: Sample) -> tuple[MonitoredModel, Rows]:
        fit = self.fit(history)
        varies = np.count_nonzero(fit.users_moments(history), axis=0) > 0
        if self.has_residuals:
            names = RowNames([], [f"moment {j}" for j in range(len(varies))])
            watched: MonitoredModel = MonitoredResidual(fit.estimator, names)
        else:
            # A moment that is zero throughout the history, as a new flag's is, has no scale.
            kept = varies if varies.any() else ~varies
            names = RowNames([f"moment {j}" for j in np.flatnonzero(kept)], [])
            watched = MonitoredFunction(fit.estimator, names, kept)
        return watched, watched.rows(history, 0)

    def param_names(self, table: Table) -> list[str]:
        theta0 = self.estimator.theta0
        if hasattr(theta0, "keys"):
            return [str(name) for name in theta0.keys()]  # noqa: SIM118 - may be a Series
        return [f"theta{j}" for j in range(len(self._start()))]

    def bind(self, sample: Sample, changing: Columns = None, *, strict: bool = True) -> MomentModel:
        if sample.weights is not None:
            raise ValueError(
                "sample_weight cannot be applied to a moment function. Add the weights to X, and "
                "multiply the moments by them in the function."
            )
        given = self.function_model(sample, changing)
        model = recognize_linear(given) or self._settle(given)
        has_lost_moments = model.n_moments < min(given.n_moments, len(sample) - 1)
        # Where the search diverged, moments vanish for that reason, which `store` reports.
        if strict and has_lost_moments and model.converged and not model.exact:
            _report_redundant(model, given)
        return model

    def _settle(self, given: FunctionModel) -> MomentModel:
        model = settle(given, self.estimator.max_iter, _MAX_RESTARTS)
        if given.n_moments > given.n_params and not _has_dependent_columns(given.X):
            _refuse_restrictions(model)
        if model.defect in (None, Defect.FLAT) and model.jumps():
            model.defect = Defect.JUMPS
            model.converged = False
        return model

    def function_model(self, sample: Sample, changing: Columns = None) -> FunctionModel:
        """Return the user's function bound to the sample, before any estimation."""
        moments = self.estimator.moments
        if not callable(moments):
            raise TypeError(f"moments must be a function of (theta, X, y); got {moments!r}.")
        start = self._start()
        names = self.param_names(sample.table)
        model = FunctionModel(
            moments,
            sample.X,
            sample.y,
            start if self.warm_start is None else self.warm_start,
            derivative=self.estimator.jacobian,
            limits=self._limits(start),
            changing=select("changing", slice(None) if changing is None else changing, names),
        )
        model.known_starts = (start,)
        if model.n_moments < model.n_params:
            raise ValueError(
                f"The model is not identified: it has fewer moments ({model.n_moments}) than "
                f"parameters ({model.n_params}). Add moment conditions, or fix some parameters."
            )
        return model

    def method(self, model: MomentModel) -> Method:
        method = super().method(model)
        if isinstance(method, GMMMethod):
            return replace(method, first_weight=self._first_weight(model))
        return method

    def _first_weight(self, model: MomentModel) -> Array | None:
        """Return the weight of GMM's first step; None is that of 2SLS."""
        options = self.estimator
        q = len(model.loadings)
        if options.weight is None:
            return np.eye(q) if options.method == "one-step" or model.instruments is None else None
        weight = np.asarray(options.weight, dtype=float)
        is_symmetric = weight.shape == (q, q) and np.allclose(weight, weight.T)
        if options.method == "2sls" or not is_symmetric or np.linalg.eigvalsh(weight)[0] <= 0:
            raise ValueError(
                f"weight must be a symmetric positive definite matrix of shape {(q, q)}, and "
                "None with method='2sls'."
            )
        return weight

    def store(self, sample: Sample, solution: Solution, index: int) -> MomentFit:
        fit = super().store(sample, solution, index)
        model = solution.problem.model
        if isinstance(model, FunctionModel) and (error := model.jacobian_error()) > 0.05:
            warn(
                f"jacobian differs from the numerical derivative by {error:.0%}, and "
                "the standard errors rest on it. Correct it, or leave it as None.",
                InputWarning,
            )
        return fit

    def extend_summary(
        self, facts: dict[str, str], tables: dict[str, pd.DataFrame], notes: list[str]
    ) -> None:
        fitted = self.estimator
        distances = np.abs(fitted.params_ - self._limits(self._start()))
        on_bound = (distances <= 1e-8 * fitted.std_errors_).any(0)
        if on_bound.any():
            notes.append(
                f"The estimate is on a bound for {listing(fitted.param_names_[on_bound])}, where "
                "the standard errors and p-values do not have their usual meaning."
            )

    def _start(self) -> Array:
        given = self.estimator.theta0
        values = list(given.values()) if isinstance(given, Mapping) else given
        start = np.array(values, dtype=float, ndmin=1)
        if start.ndim != 1 or not start.size or not np.isfinite(start).all():
            raise ValueError(
                f"theta0 must be a sequence or a dict of finite numbers; got {given!r}."
            )
        return start

    def _limits(self, start: Array) -> tuple[Array, Array]:
        given = self.estimator.bounds
        bounds = [(None, None)] * len(start) if given is None else given
        if isinstance(bounds, Bounds):
            bounds = np.broadcast_to(np.column_stack([bounds.lb, bounds.ub]), (len(start), 2))
        if np.asarray(bounds).shape != (len(start), 2):
            raise ValueError(
                f"bounds must hold one (low, high) pair for each of the {len(start)} parameters, "
                f"with None for no limit; got {given!r}."
            )
        pairs = np.array(bounds, dtype=float)
        low, high = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
        if not np.all((low <= start) & (start <= high) & (low < high)):
            raise ValueError("theta0 must lie within bounds, and each low must be below its high.")
        return low, high


def _report_redundant(model: MomentModel, given: FunctionModel) -> None:
    """Warn of linearly dependent moments, unless they are shares that sum to one.

    Raise if they are dependent only at the estimate, and so restrict the parameters.
    """
    found = orthonormalize(model.loadings, 1e-12)
    redundant = listing(np.flatnonzero(~found.kept))
    # Each column of this combines the user's moments into zero.
    identities = (np.eye(len(found.kept)) - found.weights @ found.coordinates)[:, ~found.kept]
    always_hold = _always_hold(identities, model, given)
    are_sums = np.allclose(identities, identities > 0.5) and (identities.sum(0) > 1.5).all()
    if always_hold and are_sums:
        return  # shares add up, so any one of them follows from the rest
    if _has_dependent_columns(given.X):
        warn(
            f"X has constant or collinear columns, and redundant moment {redundant} was left "
            "out. Drop those columns and moments to silence this.",
            RankWarning,
        )
    elif always_hold:
        warn(
            f"The moment function has a redundant moment: column {redundant} is zero or a linear "
            "combination of the earlier ones, and was left out. Remove it to silence this.",
            RankWarning,
        )
    else:
        raise ValueError(_RESTRICTION.format(f"{redundant}, with the earlier ones,"))


def _refuse_restrictions(model: FunctionModel) -> None:
    """Raise if a moment depends on the parameters but not on the data, while others do."""
    if model.exact:  # a constant target leaves a constant residual, which restricts nothing
        return
    at_start = model.call(model.known_starts[0])
    at_estimate = model.call(model.origin)
    is_constant = (at_start == at_start[0]).all(0) & (at_estimate == at_estimate[0]).all(0)
    if is_constant.all() or not is_constant.any():
        return
    beside = model.call(np.clip(model.origin * 1.01, *model.limits))
    restricts = is_constant & (beside[0] != at_estimate[0])
    if restricts.any():
        raise ValueError(_RESTRICTION.format(listing(np.flatnonzero(restricts))))


def _always_hold(identities: Array, model: MomentModel, given: FunctionModel) -> bool:
    """Whether combinations of the moments that vanish at the estimate vanish beside it too."""
    values = given.call(model.to_params(0.1 * np.cos(np.arange(model.n_params))))
    sizes = np.abs(values).max(0) @ np.abs(identities)
    return bool(np.all(np.abs(values @ identities) <= 1e-9 * sizes))


def _has_dependent_columns(X: Array) -> bool:
    """Whether some column is a combination of a constant and the others, other than all ones."""
    rank = len(orthonormalize([np.ones(len(X)), *X.T]).vectors)
    return rank + int((X == 1).all(0).any()) <= X.shape[1]
