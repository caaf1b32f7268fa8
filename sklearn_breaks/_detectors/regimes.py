"""A fitted detector's regimes: what it keeps of them, and how new rows are sorted into them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_breaks._calendar.effects import TimeEffects, WithEffects
from sklearn_breaks._detectors.assignment import ByClock, ByFingerprint
from sklearn_breaks._detectors.encoding import Encoder
from sklearn_breaks._detectors.measures import Measures
from sklearn_breaks._detectors.outliers import Outliers
from sklearn_breaks._detectors.sampled_labels import SampledLabels
from sklearn_breaks._gmm.estimators.protocol import FittedModel, ModelKind, RegimeRows
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._panel.regimes import UnitIntercepts
from sklearn_breaks._search.intervals import DateIntervals
from sklearn_breaks._utils.state import state_of
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class Regimes:
    """A `BreakDetector`'s state. Nothing here may hold a value for each training row."""

    kind: ModelKind
    models: Sequence[FittedModel]
    assigner: ByClock | ByFingerprint
    encoder: Encoder
    intervals: DateIntervals
    row_labels: SampledLabels
    persistence: float  # the errors' lag-one correlation, where the tests estimated it
    time_effects: TimeEffects | None
    measures: Measures
    outliers: Outliers | None
    broken_inputs: list[str | None]  # the regressor that broke at each break, if any did
    is_variance: tuple[bool, ...]  # whether each break is in the errors' variance alone
    largest_changes: Array  # where a drifting model's main phases begin, the largest first
    search: str  # the name of the one that ran
    segment_tests: dict[str, Array]  # the columns of that table
    time_column: int | None  # its position once the unit column is dropped
    unit_column: int | None
    unit_intercepts: UnitIntercepts | None
    rows: str  # how many there were, in words
    is_by_period: bool  # whether rows share times
    min_size_steps: str  # what `min_size_` counts


def regimes_of(detector: BaseEstimator) -> Regimes:
    return state_of(detector)


def read_features(
    detector: Any, X: Any, *, fitted: BaseEstimator | None = None, **overrides: Any
) -> Table:
    """Read X as the detector did in fit. Errors about columns are in the name of `fitted`."""
    return regimes_of(detector).kind.read_features(
        X, **_reading_options(detector, fitted) | overrides
    )


def read_rows(detector: Any, X: Any, y: Any, *, fitted: BaseEstimator | None = None) -> Sample:
    """As `read_features`, for the complete rows of X and y."""
    return regimes_of(detector).kind.read(X, y, **_reading_options(detector, fitted))


def _reading_options(detector: Any, fitted: BaseEstimator | None) -> dict[str, Any]:
    return {
        "time": detector.time,
        "unit": detector.unit,
        "missing": detector.missing,
        "index_clock": regimes_of(detector).assigner.needs_clock,
        "fitted": detector if fitted is None else fitted,
    }


def assign(detector: Any, table: Table) -> Array:
    """Return the regime of each row of the table."""
    return regimes_of(detector).assigner.assign(table, detector.handle_untimed)


def with_time_effects(
    detector: Any, models: Sequence[Any], table: Table, regimes: Array
) -> Sequence[Any]:
    """Add the trend, season and unit effects of this table's rows to the detector's own models.

    Other models, such as those that a wrapper refitted, are returned as they are.
    """
    state = regimes_of(detector)
    are_own = all(
        model.estimator is own for model, own in zip(models, detector.estimators_, strict=True)
    )
    effects = []
    if are_own and state.time_effects is not None and state.time_effects.adds_up:
        effects.append(state.time_effects.on(table, regimes, detector.handle_untimed))
    if are_own and state.unit_intercepts is not None:
        effects.append(state.unit_intercepts.on(table, regimes))
    return [WithEffects(model, np.sum(effects, axis=0)) for model in models] if effects else models


def split(detector: Any, sample: Sample, models: Sequence[FittedModel]) -> list[RegimeRows]:
    """Split the sample by regime, and pair each part with its model."""
    regimes = assign(detector, sample.table)
    models = with_time_effects(detector, models, sample.table, regimes)
    regimes = regimes[sample.callers_rows()]
    return [
        RegimeRows(models[regime], sample.select(regimes == regime))
        for regime in np.unique(regimes)
    ]


def detector_parts(detector: Any, X: Any, y: Any) -> list[RegimeRows]:
    """Read X and y, and split them among the detector's own models."""
    return split(detector, read_rows(detector, X, y), regimes_of(detector).models)
