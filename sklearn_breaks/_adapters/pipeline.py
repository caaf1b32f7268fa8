"""A Pipeline that ends in a moment model, whose moments are those of the transformed X."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sklearn_breaks._adapters.corrected import RawInputFit
from sklearn_breaks._adapters.predictor import RawInputKind
from sklearn_breaks._gmm.estimators.protocol import (
    FittedModel,
    ModelKind,
    MonitoredModel,
    RegimeRows,
)
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.moments.rows import RowNames, Rows
from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._input import Sample, read_table
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class PipelineFit(RawInputFit):
    """A fitted Pipeline, as a `FittedModel`."""

    last: FittedModel

    @property
    def n_rows(self) -> int:
        return self.last.n_rows

    @property
    def converged(self) -> bool:
        return self.last.converged

    def moments(self, sample: Sample) -> Array:
        return self.last.moments(_transformed(self.estimator.steps[:-1], sample))

    def coefficient_table(self) -> pd.DataFrame:
        return self.last.coefficient_table()


@dataclass(frozen=True)
class MonitoredPipeline:
    estimator: Pipeline
    last: MonitoredModel
    takes_numbers = False
    may_know_history = False

    @property
    def names(self) -> RowNames:
        return self.last.names

    def rows(self, sample: Sample, first: int) -> Rows:
        return self.last.rows(_transformed(self.estimator.steps[:-1], sample), first)


class _Prepared(NamedTuple):
    steps: list[tuple[str, Any]]  # all but the last, fitted to the whole sample
    sample: Sample


class PipelineKind(RawInputKind):
    """The earlier steps are fitted once, to all rows, so that regimes share their columns."""

    def __init__(self, pipeline: Pipeline, last: ModelKind) -> None:
        super().__init__(pipeline)
        self.last = last
        self.target = self.last.target
        self.has_residuals = self.last.has_residuals
        self.refits_by_2sls = self.last.refits_by_2sls

    @property
    def uses_time_order(self) -> bool:
        return self.last.uses_time_order

    def _prepared(self, sample: Sample) -> _Prepared:
        key = (self, sample.positions.tobytes())
        if key not in sample.table.memo:
            steps = clone(self.estimator).steps[:-1]
            if steps:
                X = sample.table.rows(sample.callers_rows())
                steps = Pipeline(steps).fit(X, sample.y).steps
            sample.table.memo[key] = _Prepared(steps, _transformed(steps, sample))
        return sample.table.memo[key]

    def _completed(self, steps: list[tuple[str, Any]], last: Any) -> Pipeline:
        name = self.estimator.steps[-1][0]
        self.trained = Pipeline([*steps, (name, last)])
        return self.trained

    def bind(self, sample: Sample, changing: Any = None) -> MomentModel:
        return self.last.bind(self._prepared(sample).sample, changing)

    def method(self, model: MomentModel) -> Method:
        return self.last.method(model)

    def fit(self, sample: Sample) -> PipelineFit:
        steps, transformed = self._prepared(sample)
        last = self.last.fit(transformed)
        return PipelineFit(self._completed(steps, last.estimator), last)

    def fit_regimes(
        self, sample: Sample, model: MomentModel, edges: Sequence[int]
    ) -> list[PipelineFit]:
        steps, transformed = self._prepared(sample)
        fits = self.last.fit_regimes(transformed, model, edges)
        return [PipelineFit(self._completed(steps, fit.estimator), fit) for fit in fits]

    def watch(self, history: Sample) -> tuple[MonitoredModel, Rows]:
        steps, transformed = self._prepared(history)
        last, rows = self.last.watch(transformed)
        return MonitoredPipeline(self._completed(steps, last.estimator), last), rows

    def fitted(self) -> PipelineFit:
        return PipelineFit(self.estimator, self.last.fitted())

    def score(self, parts: Sequence[RegimeRows], sample_weight: Any = None) -> float:
        return self.last.score(parts, sample_weight)


def _transformed(steps: list[tuple[str, Any]], sample: Sample) -> Sample:
    """Return the same rows, with the columns that the fitted steps make of them."""
    rows = sample.callers_rows()
    X = sample.table.rows(rows)
    for _, step in steps:
        X = X if step in (None, "passthrough") else step.transform(X)
    table = read_table(X, index_clock=False)
    if table.incomplete().any():
        raise ValueError(
            "The Pipeline's earlier steps hand missing values (NaN) to its last. Add an imputer, "
            "or drop those rows with the detector's missing='drop'."
        )
    values = np.full((len(sample.table.values), len(table.names)), np.nan)
    values[rows] = table.values
    return replace(sample, X=table.values, table=replace(table, values=values))
