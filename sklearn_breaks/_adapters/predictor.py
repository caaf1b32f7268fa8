"""Any regressor or classifier, tested by how its held-out errors depend on X over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from sklearn_breaks._adapters import capabilities
from sklearn_breaks._adapters.broken_inputs import (
    broken_input,
    fault_edges,
    warn_of_costly_fault,
    warn_of_extrapolation,
    without_moved_predictions,
)
from sklearn_breaks._adapters.changes import largest_change, slope_table
from sklearn_breaks._adapters.corrected import CorrectedModel, PredictorFit
from sklearn_breaks._adapters.cross_fit import CALIBRATION, LEVEL, CrossFit, Errors, cross_fit
from sklearn_breaks._adapters.fitting import fit_rows, learns_from_gaps, predicts_gaps
from sklearn_breaks._adapters.logged import logged_columns
from sklearn_breaks._adapters.moments import (
    RIDGE,
    class_model,
    fitted,
    homoskedastic,
    moment_model,
    slopes,
    weigh,
)
from sklearn_breaks._adapters.monitored import MonitoredPredictor, as_rows
from sklearn_breaks._adapters.time_tracking import warn_if_time_is_learnt
from sklearn_breaks._gmm.estimators.protocol import ModelKind, MonitoredModel, RegimeRows
from sklearn_breaks._gmm.estimators.scoring import accuracy, r2
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._gmm.solvers import GMMMethod, Method
from sklearn_breaks._input import Sample, Table, read_table, resolve, select
from sklearn_breaks._input.columns import as_list
from sklearn_breaks._input.labels import encode_labels
from sklearn_breaks._input.sample import read_sample
from sklearn_breaks._input.table import reject_missing
from sklearn_breaks._utils.typing import Array

# On fewer rows the folds' models differ so much that their errors say nothing about time.
_SHORTEST_SAMPLE = 40


class _Binding(NamedTuple):
    """What `bind` learnt of a sample, which reporting on its regimes needs again."""

    held_out: CrossFit
    errors: Errors  # under the user's weights
    tested: Errors  # under those of the tests
    changing: Array  # over the directions


@dataclass(frozen=True, kw_only=True)
class _Log(Table):
    """A table that holds a model's predictions. Only a gap in those makes a row incomplete."""

    predictions: list[int]

    def incomplete(self) -> Array:
        return np.any(np.isnan(self.values[:, self.predictions]), axis=1)

    def reject_missing(self) -> None:
        names = [self.names[j] for j in self.predictions]
        reject_missing("X", self.values[:, self.predictions], names)


class RawInputKind(ModelKind):
    """A model that reads X for itself, whatever its columns hold.

    Gaps are its own business, unless they may be dropped and a trial shows that it refuses them.
    """

    trained: Any = None  # a fitted copy, on which the gaps in later rows are tried

    def _trained(self, options: Mapping[str, Any]) -> Any:
        """Return a fitted model, if the rows come after a fit. A monitor's is the estimator."""
        is_own = self.trained is None and options.get("fitted") is not None
        return self.estimator if is_own else self.trained

    def read(self, X: Any, y: Any, *, missing: str = "raise", **options: Any) -> Sample:
        sample = super().read(X, y, missing=missing, **options)
        if missing != "drop" or self._trained(options) is not None:
            return sample
        if learns_from_gaps(self.estimator, sample):
            return sample
        table = replace(sample.table, keeps_missing=False)
        target = None if sample.y is None else y if sample.classes is None else encode_labels(y)[0]
        complete = read_sample(table, target, missing, many_targets=self.takes_many_targets)
        return replace(complete, classes=sample.classes)

    def read_table(self, X: Any, missing: str, **options: Any) -> Table:
        table = read_table(X, raw=True, **options)
        trained = self._trained(options)
        must_drop = missing == "drop" and trained is not None and not predicts_gaps(trained, table)
        table = replace(table, keeps_missing=not must_drop)
        logged = logged_columns(self.estimator, table.names)
        return _Log(**vars(table), predictions=logged) if logged else table


class PredictorKind(RawInputKind):
    def __init__(self, estimator: Any, params: Mapping[str, Any] | None = None) -> None:
        super().__init__(estimator)
        self.params = params or {}  # of the estimator's `fit`

    def held_out(
        self, sample: Sample, columns: Array | None = None, skipped: Sequence[int] = ()
    ) -> tuple[CrossFit, Errors]:
        """Return what measures the model's errors in new rows, and those in the sample's own."""
        if get_tags(self.estimator).input_tags.pairwise:
            raise ValueError(
                "A precomputed kernel or distance has no features in which to look for a break. "
                "Give the estimator the features, and let it compute the kernel."
            )
        inputs = (sample.positions, sample.y, sample.weights, columns)
        key = (
            id(self.estimator),
            *skipped,
            *(None if each is None else each.tobytes() for each in inputs),
        )
        if key not in sample.table.memo:
            held_out, _ = sample.table.memo[key] = cross_fit(
                self.estimator, sample, columns, list(skipped), self.params
            )
            fold_model = held_out.fold_models[0]
            self.trained = fold_model.model
            if not capabilities.is_frozen(self.estimator):
                warn_if_time_is_learnt(sample, fold_model)
        return sample.table.memo[key]

    def bind(self, sample: Sample, changing: Any = None) -> MomentModel:
        names = sample.table.names
        logged = [names[j] for j in logged_columns(self.estimator, names)]
        named, columns = _read_changing(changing, sample.table, logged)
        # A broken column tells the time, so its directions would absorb the errors that it causes.
        is_deployed = capabilities.is_frozen(self.estimator) and changing is None
        faults = fault_edges(sample.table, sample.callers_rows()) if is_deployed else []
        held_out, errors = self.held_out(sample, columns, [column for column, _ in faults])
        may_change = np.r_[named, np.ones(len(held_out.basis.features), dtype=bool)]
        weights = sample.weights
        tested = weighted = weigh(errors, weights)
        if sample.classes is not None:
            outcomes = held_out.basis.observed(sample)
            priorities = np.array([feature.priority for feature in held_out.basis.features])
            model = class_model(
                errors, outcomes, may_change, weights, priorities if changing is None else None
            )
        else:
            tested = homoskedastic(without_moved_predictions(errors, faults), weights)
            model = moment_model(tested, may_change)
        sample.table.memo[self, len(sample)] = _Binding(held_out, weighted, tested, may_change)
        if len(sample) < _SHORTEST_SAMPLE:
            model.min_rows = _SHORTEST_SAMPLE // 2
        return model

    def method(self, model: MomentModel) -> Method:
        return GMMMethod()

    def fit(self, sample: Sample) -> PredictorFit:
        return PredictorFit(fit_rows(self.estimator, sample, params=self.params), len(sample))

    def fit_regimes(
        self, sample: Sample, model: MomentModel, edges: Sequence[int]
    ) -> list[PredictorFit]:
        """Correct the folds' models in each regime. However many those are, nothing is refitted."""
        held_out, errors, tested, changing = sample.table.memo[self, len(sample)]
        basis, fold_model = held_out.basis, held_out.fold_models[0]
        changes: list[str | None] = [None]
        for start, split, stop in zip(edges, edges[1:], edges[2:], strict=False):
            both = tested.take(slice(start, stop))
            name = broken_input(sample.take(start, stop), both, split - start, fold_model)
            changes.append(name or largest_change(both, split - start, basis.names, changing))
            if name is None and not capabilities.is_frozen(self.estimator):
                warn_of_extrapolation(sample, split, stop, changes[-1])
        usual = slopes(errors.residuals, errors.directions, RIDGE)
        fits = []
        for (start, stop), change in zip(pairwise(edges), changes, strict=True):
            own = errors.take(slice(start, stop))
            if capabilities.is_frozen(self.estimator):
                warn_of_costly_fault(sample.take(start, stop), own.losses, fold_model)
            left = own.residuals - fitted(usual, own.directions)
            correction = usual + slopes(left, own.directions * changing[:, None], RIDGE)
            estimator = CorrectedModel(held_out, correction)
            error_slopes = slope_table(own, basis, changing)
            fits.append(PredictorFit(estimator, stop - start, error_slopes, change))
        return fits

    def watch(self, history: Sample) -> tuple[MonitoredModel, Rows]:
        held_out, errors = self.held_out(history)
        is_frozen = capabilities.is_frozen(self.estimator)
        estimator = held_out.fold_models[0].model if is_frozen else self.fit(history).estimator
        return MonitoredPredictor(estimator, held_out), as_rows(errors)

    def fitted(self) -> PredictorFit:
        return PredictorFit(self.estimator)

    def score(self, parts: Sequence[RegimeRows], sample_weight: Any = None) -> float:
        measure = accuracy if is_classifier(self.estimator) else r2
        return measure(parts, sample_weight)


def _read_changing(
    changing: Any, table: Table, logged: list[str]
) -> tuple[list[bool], Array | None]:
    """Return whether the level and the calibration may break, and which columns' effects may."""
    if changing is None:
        return [True, True], None
    keys = as_list(resolve(changing, table.source))
    keys = [CALIBRATION if key in logged else key for key in keys]
    own = {LEVEL, "intercept", CALIBRATION} - set(table.names)
    named = own.intersection(keys)
    columns = select("changing", [key for key in keys if key not in own], table.names)
    return [bool(named - {CALIBRATION}), CALIBRATION in named], np.flatnonzero(columns)
