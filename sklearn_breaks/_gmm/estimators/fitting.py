"""Fitting this package's own estimators: what their kinds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from sklearn_breaks._gmm.covariance.clustered import ClusteredVariance
from sklearn_breaks._gmm.estimators import reporting
from sklearn_breaks._gmm.estimators.first_stage import WEAK_NOTE, FirstStage, first_stage_of
from sklearn_breaks._gmm.estimators.inference import Solution, solve
from sklearn_breaks._gmm.estimators.methods import method_options
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._gmm.hypothesis import tabulate
from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.solvers import (
    FitBatch,
    GELMethod,
    GMMMethod,
    Method,
    Status,
    with_block_estimates,
)
from sklearn_breaks._gmm.solvers.gmm import moments_by_regime
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._utils.options import check_between, check_count
from sklearn_breaks._utils.state import VersionedEstimator, set_state, state_of
from sklearn_breaks._utils.summary import Summary
from sklearn_breaks._utils.typing import Array, Columns
from sklearn_breaks._utils.warn import in_regime


class Roles(NamedTuple):
    """Masks over X's columns."""

    endogenous: Array
    excluded: Array  # the instruments that are not regressors


@dataclass
class EstimatorState:
    """What a fitted estimator keeps beyond its documented attributes."""

    whitening: Array  # (q, q_user): gives the user's moments unit variance in the training rows
    first_stage: FirstStage | None  # of a linear model with endogenous regressors
    clustering: ClusteredVariance | None  # behind the standard errors
    roles: Roles | None = None  # of a linear regression's columns
    is_regime: bool = False  # if so, its pickle holds nothing with a value for each row

    @property
    def df(self) -> float:
        """The degrees of freedom of the t distribution of an estimate over its standard error."""
        return np.inf if self.clustering is None else self.clustering.df


class MomentFit(ABC):
    """One of this package's estimators once fitted, as a `FittedModel`."""

    def __init__(self, estimator: BaseEstimator) -> None:
        self.estimator = estimator

    @property
    def n_rows(self) -> int:
        return self.estimator.n_samples_

    @property
    def converged(self) -> bool:
        return self.estimator.converged_

    @abstractmethod
    def predict(self, table: Table, rows: Array | slice) -> Array: ...

    @abstractmethod
    def users_moments(self, sample: Sample) -> Array:
        """Return the moments at the fitted parameters, of shape (n, q_user)."""

    def moments(self, sample: Sample) -> Array:
        return self.users_moments(sample) @ state_of(self.estimator).whitening.T

    def coefficient_table(self) -> pd.DataFrame:
        fitted = self.estimator
        df = state_of(fitted).df
        return reporting.coefficient_table(
            fitted.param_names_, fitted.params_, fitted.std_errors_, df
        )


class MomentKind(ModelKind):
    """The part of `ModelKind` that does not depend on where the moments come from."""

    def __init__(self, estimator: BaseEstimator) -> None:
        super().__init__(estimator)
        self.options = method_options(estimator)

    @abstractmethod
    def bind(self, sample: Sample, changing: Columns = None, *, strict: bool = True) -> MomentModel:
        """Return the centred model. Unless `strict`, redundant moments are dropped silently."""

    @abstractmethod
    def fitted(self) -> MomentFit: ...

    @abstractmethod
    def param_names(self, table: Table) -> list[str]: ...

    @property
    def uses_time_order(self) -> bool:
        return self.options.uses_time_order

    def _missing(self, callers: str) -> str:
        """Rows are dropped if either the estimator or the caller says so."""
        return self.estimator.missing if callers == "raise" else callers

    @property
    def takes_many_targets(self) -> bool:
        return self.target == "optional"

    def method(self, model: MomentModel) -> Method:
        check_count("max_iter", self.estimator.max_iter, 1)
        check_between("tol", self.estimator.tol, 0, 1)
        return self.options.method(model).tuned(model)

    def fit(self, sample: Sample) -> MomentFit:
        return self.for_estimator(self.unfitted(sample.table)).fit_in_place(sample)

    def fit_in_place(self, sample: Sample, *, strict: bool = True) -> MomentFit:
        """Fit the estimator itself. `strict` is as in `bind`."""
        model = self.bind(sample, strict=strict)
        solution = solve(self.method(model), FitBatch.whole(model), sample.clusters)
        return self.store(sample, solution, 0)

    def fit_regimes(
        self, sample: Sample, model: MomentModel, edges: Sequence[int]
    ) -> list[MomentFit]:
        spans = list(pairwise(edges))
        is_split = len(spans) > 1
        joint = None
        if is_split and not model.changing.all():
            joint = self._solve_jointly(sample, model, spans)
        unfitted = self.unfitted(sample.table)  # copied, since cloning costs as much as a small fit
        fits = []
        for index, span in enumerate(spans):
            kind = self.for_estimator(copy(unfitted), near=model)
            with in_regime(index if is_split else None):
                if joint is None:
                    fit = kind.fit_in_place(sample.take(*span), strict=not is_split)
                else:
                    fit = kind.store(sample.take(*span), joint, index)
            mark_as_regime(fit.estimator)
            fits.append(fit)
        return fits

    def unfitted(self, table: Table) -> BaseEstimator:
        """Return an unfitted copy of the estimator, for this table."""
        return clone(self.estimator)

    def for_estimator(self, estimator: BaseEstimator, near: MomentModel | None = None) -> Self:
        """Return this kind for another estimator, with a warm start from the model `near`."""
        return type(self)(estimator)

    def joint_method(self, method: Method, model: MomentModel) -> Method:
        """Return the method for regimes that share some of their parameters."""
        return method

    def _solve_jointly(
        self, sample: Sample, model: MomentModel, spans: list[tuple[int, int]]
    ) -> Solution:
        method = self.method(model)
        model = with_block_estimates(model, method.max_iter)
        problem = FitBatch.unrestricted(*(RowWindows.between(model, *span) for span in spans))
        if isinstance(method, GELMethod) and method.chooses_smoothing:
            # At one estimate for all the rows, the breaks would look like serial correlation.
            first = GMMMethod(max_iter=method.max_iter).fit(problem)
            method = method.fixed_on(moments_by_regime(problem, first.thetas))
        return solve(self.joint_method(method, model), problem, sample.clusters)

    def store(self, sample: Sample, solution: Solution, index: int) -> MomentFit:
        """Set the estimator's fitted attributes from one side of a solution."""
        estimator = self.estimator
        model = solution.problem.model
        status = solution.status()
        reporting.report_status(estimator, status, model)
        names = np.array(self.param_names(sample.table), dtype=object)
        sandwich = solution.sandwich(index)
        covariance = reporting.reported_covariance(sandwich, model, names)

        _store_columns(estimator, sample.table)
        estimator.n_samples_ = len(sample)
        estimator.param_names_ = names
        estimator.params_ = model.to_params(solution.fit.sides[index].theta[0])
        estimator.cov_params_ = covariance
        estimator.std_errors_ = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        estimator.converged_ = status == Status.OK
        estimator.n_iter_ = solution.fit.n_iter
        estimator.j_test_ = solution.j_test(sandwich.rank)
        estimator.implied_probabilities_ = np.full(len(sample), 1 / len(sample))
        if estimator.j_test_.df:
            estimator.implied_probabilities_ = solution.probabilities(index)
        self.options.store(solution, index)
        sides = solution.problem.sides
        rows = sides[index].rows if len(sides) > 1 else None
        first_stage = first_stage_of(
            model, solution.inference_method(), names, rows, sample.clusters
        )
        clustering = solution.clustering.get(index)
        whitening = solution.moment_whitening(index)
        set_state(estimator, EstimatorState(whitening, first_stage, clustering))
        if first_stage is not None:
            first_stage.warn_if_weak()
        n_times = model.n_rows
        if clustering is not None:
            estimator.bandwidth_ = clustering.bandwidth
            n_times = len(sample.regime_starts()) - 1
        reporting.report_bandwidth(estimator.bandwidth_, n_times)
        return self.fitted()

    def summary(self) -> Summary:
        estimator = self.estimator
        facts = {"Rows": str(estimator.n_samples_), **self.options.describe()}
        if (clustering := state_of(estimator).clustering) is not None:
            facts["Standard errors"] = clustering.description
        tables = {"Parameters": self.fitted().coefficient_table()}
        if estimator.j_test_.df:
            tables["Overidentifying restrictions"] = tabulate(self.options.tests())
        notes = [] if estimator.converged_ else ["The solver did not converge."]
        self.extend_summary(facts, tables, notes)
        if (first_stage := weak_first_stage(estimator)) is not None:
            tables["Weak instruments"] = first_stage.robust_table()
            notes.append(WEAK_NOTE)
        return Summary(type(estimator).__name__, facts, tables, notes)

    @abstractmethod
    def extend_summary(
        self, facts: dict[str, str], tables: dict[str, pd.DataFrame], notes: list[str]
    ) -> None:
        """Add what only this kind reports."""


def weak_first_stage(estimator: BaseEstimator) -> FirstStage | None:
    """Return the first stage of a fitted estimator of any kind, if its instruments are weak."""
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    is_ours = isinstance(estimator, VersionedEstimator)
    first_stage = getattr(state_of(estimator), "first_stage", None) if is_ours else None
    return first_stage if first_stage is not None and first_stage.weak.any() else None


def mark_as_regime(estimator: BaseEstimator) -> None:
    """Leave `implied_probabilities_`, which has a value a row, out of the estimator's pickle."""
    state_of(estimator).is_regime = True


def _store_columns(estimator: BaseEstimator, table: Table) -> None:
    estimator.n_features_in_ = len(table.names)
    if table.has_names:
        estimator.feature_names_in_ = np.array(table.names, dtype=object)
    elif hasattr(estimator, "feature_names_in_"):
        del estimator.feature_names_in_
