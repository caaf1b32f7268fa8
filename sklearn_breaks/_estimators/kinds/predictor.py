"""Any regressor or classifier, whose errors on unseen rows should lean the same way throughout."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.utils import get_tags

from sklearn_breaks._estimators.any_model import capabilities
from sklearn_breaks._estimators.any_model.changes import largest_change, lean_table
from sklearn_breaks._estimators.any_model.corrected import CorrectedModel, PredictorFit
from sklearn_breaks._estimators.any_model.moments import (
    RIDGE,
    fitted,
    moment_model,
    precisions,
    slopes,
    weigh,
)
from sklearn_breaks._estimators.any_model.probe import CALIBRATION, LEVEL, Errors, Probe, cross_fit
from sklearn_breaks._estimators.any_model.time_tracking import warn_if_time_is_learnt
from sklearn_breaks._estimators.any_model.watching import WatchedPredictor, as_rows
from sklearn_breaks._estimators.kinds.protocol import Part, TargetUse, UnitUse, Watched
from sklearn_breaks._estimators.scoring import accuracy, r2
from sklearn_breaks._input import Sample, Table, read_sample, read_table, resolve, select
from sklearn_breaks._input.labels import encode_labels
from sklearn_breaks._moments import MomentModel
from sklearn_breaks._moments.rows import Rows
from sklearn_breaks._options import missing_target
from sklearn_breaks._solvers import GMMMethod, Method
from sklearn_breaks._typing import Array

# On fewer rows the folds' models differ so much that their errors say nothing about time.
_SHORTEST_SAMPLE = 40


class _Binding(NamedTuple):
    """What `bind` learnt of a sample, which reporting on its regimes needs again."""

    probe: Probe
    errors: Errors  # under the user's weights
    tested: Errors  # under those of the tests
    changing: Array  # over the directions


class PredictorKind:
    target: TargetUse = "required"
    units: UnitUse = "added"
    uses_time_order = False
    has_residuals = True
    refits_by_2sls = True

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def read(
        self,
        X: Any,
        y: Any,
        *,
        time: Any = None,
        missing: str = "raise",
        index_clock: bool = True,
        fitted: Any = None,
    ) -> Sample:
        if y is None:
            raise missing_target(self.estimator)
        classes = None
        if is_classifier(self.estimator):
            y, classes = encode_labels(y)
        sample = read_sample(
            X,
            y,
            time=time,
            missing=missing,
            index_clock=index_clock,
            many_targets=True,
            fitted=fitted,
            reader=lambda X, time, **options: self.read_features(
                X, time=time, missing=missing, **options
            ),
        )
        return replace(sample, classes=classes)

    def read_features(
        self,
        X: Any,
        *,
        time: Any = None,
        missing: str = "raise",
        index_clock: bool = True,
        fitted: Any = None,
    ) -> Table:
        """Gaps are the estimator's business, unless it cannot take them and they may be dropped."""
        table = read_table(X, time, index_clock=index_clock, fitted=fitted, raw=True)
        keeps_missing = missing != "drop" or capabilities.takes_missing(self.estimator)
        return replace(table, keeps_missing=keeps_missing)

    def probe(self, sample: Sample, columns: Array | None = None) -> tuple[Probe, Errors]:
        """Return what measures the model's errors in new rows, and those in the sample's own."""
        if get_tags(self.estimator).input_tags.pairwise:
            raise ValueError(
                "A precomputed kernel or distance has no features in which to look for a break. "
                "Give the estimator the features, and let it compute the kernel."
            )
        inputs = (sample.positions, sample.y, sample.weights, columns)
        key = (id(self.estimator), *(None if each is None else each.tobytes() for each in inputs))
        if key not in sample.table.memo:
            probe, _ = sample.table.memo[key] = cross_fit(self.estimator, sample, columns)
            if not capabilities.is_frozen(self.estimator):
                warn_if_time_is_learnt(sample, probe.scorers[0])
        return sample.table.memo[key]

    def bind(self, sample: Sample, changing: Any = None) -> MomentModel:
        named, columns = _read_changing(changing, sample.table)
        probe, errors = self.probe(sample, columns)
        may_change = np.r_[named, np.ones(len(probe.gauge.features), dtype=bool)]
        are_classes = sample.classes is not None
        weights = sample.weights if are_classes else precisions(errors, sample.weights)
        binding = _Binding(probe, weigh(errors, sample.weights), weigh(errors, weights), may_change)
        sample.table.memo[self, len(sample)] = binding
        model = moment_model(errors, may_change, are_classes=are_classes, weights=weights)
        if len(sample) < _SHORTEST_SAMPLE:
            model.fewest_rows = _SHORTEST_SAMPLE // 2
        return model

    def _binding(self, sample: Sample) -> _Binding:
        return sample.table.memo[self, len(sample)]

    def method(self, model: MomentModel) -> Method:
        return GMMMethod()

    def changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        assert table.categorical is not None
        return ~table.categorical, True

    def fit(self, sample: Sample) -> PredictorFit:
        estimator = clone(self.estimator)
        if not capabilities.is_frozen(estimator):
            params = capabilities.weight_params(estimator, sample.weights)
            X = sample.table.rows(sample.callers_rows())
            estimator.fit(X, capabilities.target_of(sample), **params)
        return PredictorFit(estimator, len(sample))

    def fit_regimes(
        self, sample: Sample, model: MomentModel, edges: Sequence[int]
    ) -> list[PredictorFit]:
        """Correct the folds' models in each regime. However many those are, nothing is refitted."""
        probe, errors, _, changing = self._binding(sample)
        usual = slopes(errors.residuals, errors.directions, RIDGE)
        fits = []
        changes = [None, *self._what_changed(sample, edges)]
        for (start, stop), change in zip(pairwise(edges), changes, strict=True):
            own = errors.take(slice(start, stop))
            left = own.residuals - fitted(usual, own.directions)
            correction = usual + slopes(left, own.directions * changing[:, None], RIDGE)
            estimator = CorrectedModel(probe, correction)
            leans = lean_table(own, probe.gauge, changing)
            fits.append(PredictorFit(estimator, stop - start, leans, change))
        return fits

    def _what_changed(self, sample: Sample, edges: Sequence[int]) -> list[str]:
        """Return "level", "calibration" or a feature's name for each break of a bound sample."""
        probe, _, errors, changing = self._binding(sample)
        return [
            largest_change(
                errors.take(slice(start, stop)), split - start, probe.gauge.names, changing
            )
            for start, split, stop in zip(edges, edges[1:], edges[2:], strict=False)
        ]

    def watch(self, history: Sample) -> tuple[Watched, Rows]:
        probe, errors = self.probe(history)
        return WatchedPredictor(self.fit(history).estimator, probe), as_rows(errors)

    def fitted(self) -> PredictorFit:
        return PredictorFit(self.estimator)

    def score(self, parts: Sequence[Part], sample_weight: Any = None) -> float:
        measure = accuracy if is_classifier(self.estimator) else r2
        return measure(parts, sample_weight)


def _read_changing(changing: Any, table: Table) -> tuple[list[bool], Array | None]:
    """Return whether the level and the calibration may break, and which columns' effects may."""
    if changing is None:
        return [True, True], None
    keys = resolve(changing, table.source)
    keys = list(keys) if np.iterable(keys) and not isinstance(keys, str) else [keys]
    own = {LEVEL, "intercept", CALIBRATION} - set(table.names)
    named = own.intersection(keys)
    columns = select("changing", [key for key in keys if key not in own], table.names)
    return [bool(named - {CALIBRATION}), CALIBRATION in named], np.flatnonzero(columns)
