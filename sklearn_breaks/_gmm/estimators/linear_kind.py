"""Linear regressions, whose columns are sorted into regressors and instruments."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from sklearn_breaks._gmm.estimators.first_stage import is_identified
from sklearn_breaks._gmm.estimators.fitting import MomentFit, MomentKind, Roles
from sklearn_breaks._gmm.estimators.inference import Solution
from sklearn_breaks._gmm.estimators.monitored import MonitoredRegression
from sklearn_breaks._gmm.estimators.protocol import MonitoredModel
from sklearn_breaks._gmm.estimators.robust_sets import EVERYTHING
from sklearn_breaks._gmm.estimators.s_statistic import Intervals
from sklearn_breaks._gmm.estimators.scoring import r2
from sklearn_breaks._gmm.moments import LinearModel, MomentModel
from sklearn_breaks._gmm.moments.rows import RowNames, Rows
from sklearn_breaks._gmm.moments.weighted import linear_model
from sklearn_breaks._gmm.solvers import GMMMethod, Method
from sklearn_breaks._input import Sample, Table, resolve, select
from sklearn_breaks._input.columns import as_list, listing
from sklearn_breaks._utils.options import check_between, check_choice, check_flag
from sklearn_breaks._utils.state import state_of
from sklearn_breaks._utils.typing import Array, Columns


class LinearFit(MomentFit):
    def predict(self, table: Table, rows: Array | slice) -> Array:
        return self._predict(table.values[rows])

    def users_moments(self, sample: Sample) -> Array:
        endogenous, excluded = state_of(self.estimator).roles
        X = sample.X
        constant = np.ones((len(X), int(self.estimator.fit_intercept)))
        instruments = np.hstack([constant, X[:, ~(endogenous | excluded)], X[:, excluded]])
        return instruments * (sample.y - self._predict(X))[:, None]

    def _predict(self, X: Array) -> Array:
        regressors = ~state_of(self.estimator).roles.excluded
        return X[:, regressors] @ self.estimator.coef_ + self.estimator.intercept_


class LinearKind(MomentKind):
    score = staticmethod(r2)

    @property
    def _n_intercepts(self) -> int:
        return int(self.estimator.fit_intercept)

    def fitted(self) -> LinearFit:
        return LinearFit(self.estimator)

    def watch(self, history: Sample) -> tuple[MonitoredModel, Rows]:
        fitted = self.fit(history).estimator
        endogenous, excluded = self._roles(history.table)
        slopes = np.zeros(len(excluded))
        slopes[~excluded] = fitted.coef_
        names = [
            f"correlation with {name}" if is_excluded else f"effect of {name}"
            for name, is_excluded in zip(history.table.names, excluded, strict=True)
        ]
        instruments = np.flatnonzero(~endogenous)
        directions = [names[j] for j in instruments]
        watched = MonitoredRegression(fitted, RowNames([], directions), slopes, instruments)
        return watched, watched.rows(history, 0)

    def param_names(self, table: Table) -> list[str]:
        regressors = [table.names[j] for j in np.flatnonzero(~self._roles(table).excluded)]
        return ["intercept", *regressors] if self._n_intercepts else regressors

    def bind(self, sample: Sample, changing: Columns = None, *, strict: bool = True) -> LinearModel:
        endogenous, excluded = self._roles(sample.table)
        offset = self._n_intercepts
        x = np.ones((offset + np.sum(~excluded), len(sample)))
        x[offset:] = sample.X.T[~excluded]
        is_endogenous = np.concatenate([np.zeros(offset, dtype=bool), endogenous[~excluded]])
        may_change = self._changing(sample.table, changing, excluded)
        instruments = sample.X.T[excluded]
        model = linear_model(
            x, cast(Array, sample.y), is_endogenous, instruments, may_change, sample.weights
        )
        if not is_identified(model):
            names = np.array(sample.table.names)
            raise ValueError(
                f"The model is not identified: the instruments "
                f"({listing(names[excluded])}) cannot tell the endogenous regressors "
                f"({listing(names[endogenous])}) apart from each other or from the exogenous "
                "ones. Add an instrument that is not a combination of the other columns and that "
                "moves each regressor in its own way."
            )
        return model

    def changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        if model.changing.all():
            return super().changing_columns(model, table)
        columns = np.zeros(len(table.names), dtype=bool)
        columns[~self._roles(table).excluded] = model.changing[self._n_intercepts :]
        return columns, bool(self._n_intercepts and model.changing[0])

    def joint_method(self, method: Method, model: MomentModel) -> Method:
        # Sharing coefficients across regimes overidentifies least squares; it stays least squares.
        if model.is_least_squares and isinstance(method, GMMMethod):
            return replace(method, steps="one-step")
        return method

    def store(self, sample: Sample, solution: Solution, index: int) -> MomentFit:
        fit = super().store(sample, solution, index)
        fitted = self.estimator
        state = state_of(fitted)
        state.roles = self._roles(sample.table)
        fitted.intercept_ = float(fitted.params_[0]) if self._n_intercepts else 0.0
        fitted.coef_ = fitted.params_[self._n_intercepts :].copy()
        fitted.first_stage_ = state.first_stage and state.first_stage.table()
        return fit

    def confidence_set(self, name: str, level: float) -> Intervals:
        check_between("level", level, 0, 1)
        fitted = self.estimator
        first_stage = state_of(fitted).first_stage
        names = list(fitted.param_names_)
        check_choice("name", name, names)
        index = names.index(name)
        if first_stage is not None:
            return first_stage.confidence_set(index, level)
        estimate = float(fitted.params_[index])
        quantile = special.stdtrit(state_of(fitted).df, (1 + level) / 2)
        margin = float(quantile * fitted.std_errors_[index])
        return [EVERYTHING if np.isnan(margin) else (estimate - margin, estimate + margin)]

    def extend_summary(
        self, facts: dict[str, str], tables: dict[str, pd.DataFrame], notes: list[str]
    ) -> None:
        if "Method" in facts and not state_of(self.estimator).roles.excluded.any():
            facts["Method"] = "least squares"
        if self.estimator.first_stage_ is not None:
            tables["First stage"] = self.estimator.first_stage_

    def _roles(self, table: Table) -> Roles:
        options = self.estimator
        check_flag("fit_intercept", options.fit_intercept)
        endog = select("endog", options.endog, table.names, table.source)
        excluded = select("instruments", options.instruments, table.names, table.source)
        if (endog & excluded).any():
            raise ValueError(
                f"{listing(np.array(table.names)[endog & excluded])} cannot be in both endog and "
                "instruments. List only the excluded instruments; exogenous regressors need no "
                "mention."
            )
        if excluded.sum() < endog.sum():
            raise ValueError(
                f"The model is not identified: {endog.sum()} endogenous regressors need at least "
                f"as many excluded instruments, but there are {excluded.sum()}. Add columns to "
                "instruments=."
            )
        if excluded.all() and not options.fit_intercept:
            raise ValueError("The model has no regressors. Add some, or set fit_intercept=True.")
        return Roles(endog, excluded)

    def _changing(self, table: Table, changing: Columns, excluded: Array) -> Array:
        """Return which parameters may break. Positions count X's columns, as elsewhere."""
        offset = self._n_intercepts
        if changing is None:
            return np.ones(offset + np.sum(~excluded), dtype=bool)
        keys = as_list(resolve(changing, table.source))
        own = [name for name in ("intercept", "level") if offset and name not in table.names]
        intercept = any(name in keys for name in own)
        keys = [key for key in keys if key not in own]
        known = table.names
        if offset and all(isinstance(key, str) for key in keys):
            known = [*known, "intercept"]  # so that an error lists it among the choices
        columns = select("changing", keys, known)[: len(table.names)]
        if (columns & excluded).any():
            raise ValueError(
                f"changing names {listing(np.array(table.names)[columns & excluded])}, but "
                "instruments have no coefficients. Name regressors or 'intercept'."
            )
        return np.concatenate([np.full(offset, intercept), columns[~excluded]])
