"""The means of X's columns, with the closed forms that they allow."""

from copy import copy

from sklearn.base import BaseEstimator

from sklearn_breaks._gmm.estimators.function_kind import FunctionKind
from sklearn_breaks._gmm.estimators.monitored import MonitoredMeans
from sklearn_breaks._gmm.estimators.protocol import MonitoredModel, TargetUse
from sklearn_breaks._gmm.estimators.scoring import r2
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.moments.rows import RowNames, Rows
from sklearn_breaks._gmm.moments.weighted import mean_model
from sklearn_breaks._input import Sample, Table, resolve, select
from sklearn_breaks._input.columns import as_list
from sklearn_breaks._utils.typing import Array, Columns


class MeansKind(FunctionKind):
    target: TargetUse = "unused"
    score = staticmethod(r2)

    def bind(self, sample: Sample, changing: Columns = None, *, strict: bool = True) -> MomentModel:
        table = sample.table
        if not table.names:
            raise ValueError("X has no column besides its clock. Add the series to it, or pass y.")
        chosen = slice(None) if changing is None else resolve(changing, table.source)
        if "level" in as_list(chosen) and "level" not in table.names:
            chosen = [*table.names, *(key for key in as_list(chosen) if key != "level")]
        may_change = select("changing", chosen, table.names, table.source)
        return mean_model(sample.X.T, may_change, sample.weights)

    def unfitted(self, table: Table) -> BaseEstimator:
        estimator = copy(self.estimator)  # cloning would take as long as the fit
        estimator.theta0 = dict.fromkeys(table.names, 0.0)
        return estimator

    def changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        return model.changing, True

    def watch(self, history: Sample) -> tuple[MonitoredModel, Rows]:
        means = [f"mean of {name}" if name else "mean" for name in history.table.names]
        names = RowNames(means, [])
        watched = MonitoredMeans(self.fit(history).estimator, names)
        return watched, watched.rows(history, 0)
