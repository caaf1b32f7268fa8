"""A model fitted on a history, as the series that the monitors watch."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_breaks._adapters.monitored import MonitoredPredictor, class_variances
from sklearn_breaks._adapters.pipeline import MonitoredPipeline
from sklearn_breaks._gmm.estimators.monitored import MonitoredMeans, MonitoredRegression
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._gmm.moments.rows import RowNames, Rows
from sklearn_breaks._input import Sample
from sklearn_breaks._input.sample import read_only
from sklearn_breaks._monitoring.labels import format_when
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import deferring_warnings, warn
from sklearn_breaks.exceptions import InputWarning

# A spike outweighs all the other rows together, and is this many of their standard deviations
# at least. More than a few are no errors, but the data's own tail.
_MIN_SPIKE = 12
_MAX_SPIKES = 3
# A sure prediction is taken to have at least this share of the usual variance.
_MIN_VARIANCE_SHARE = 0.5
_CALENDAR = ("minute", "hour", "day_of_week", "day", "day_of_year", "month", "quarter", "year")


class Watched:
    """Turns samples into `Rows`, and knows what their series mean.

    Parameters
    ----------
    use : {"any", "worse", "batch"}
        `OnlineMonitor`'s `alarm_on`, or "batch" for `DriftMonitor`. With "any" a deployed model's
        residuals are also plain series, since a regression on the directions could explain a
        bias away. Except with "worse", a classifier's series allow for how hard the rows are by
        its own probabilities, so that a shift in X alone is no break.

    Attributes
    ----------
    estimator : estimator
        Fitted on the whole history.
    history, periods : Sample, PeriodRows
        The history without its spikes.
    """

    def __init__(self, kind: ModelKind, history: Sample, use: str) -> None:
        self.use = use
        self.model, rows = kind.watch(history)
        self.estimator = self.model.estimator
        self.is_classifier = history.classes is not None
        if (is_spike := self.spikes(rows)).any():
            _warn_of_spikes(history, is_spike)
            history = _without(history, is_spike)
            with deferring_warnings():  # they came with the first fit
                self.model, rows = kind.watch(history)
        self.history = history
        self.kept = np.arange(len(rows.residuals))
        if isinstance(self.model, MonitoredMeans):
            self.kept = _not_calendar(history)
        self.adds_plain = use == "any" and self.model.may_know_history
        if self.is_classifier:
            self.usual_variances = class_variances(rows.residuals).mean(axis=1, keepdims=True)
        self.periods = PeriodRows(self._adapted(rows), history.regime_starts(), history.positions)

        residuals, directions = self.model.names
        self.names = RowNames(
            [residuals[j] for j in self.kept.tolist()] if residuals else [], directions
        )
        # The mean of each residual's target, unless a moment function has none.
        self.levels = None if (targets := self.targets()) is None else targets.mean(axis=1)
        self.usual_residuals = self.periods.rows.residuals.mean(axis=1)

    def release_history(self) -> None:
        """Forget the history's rows, which an `OnlineMonitor` has no more use for."""
        del self.history, self.periods

    def measure(self, sample: Sample, n_earlier: int, start: int) -> PeriodRows:
        """Return the series in new rows, which follow `n_earlier` others from position `start`."""
        rows = self._adapted(self.model.rows(sample, n_earlier))
        return PeriodRows(rows, sample.regime_starts(), start + sample.positions)

    def spikes(self, rows: Rows) -> Array:
        """Mark the few rows, if any, that would hide every break by their share of the variance."""
        is_spike = np.zeros(len(rows), dtype=bool)
        if self.is_classifier:
            return is_spike
        for series in (*rows.residuals, *rows.directions):
            sizes = np.abs(series - np.median(series))
            if np.count_nonzero(sizes) < 2 * _MIN_SPIKE:  # too few to say what is usual
                continue
            largest = np.sort(sizes)
            for n_others in range(len(rows) - _MAX_SPIKES, len(rows)):
                spread = np.hypot.reduce(largest[:n_others]) / n_others**0.5
                if largest[n_others] > max(n_others**0.5, _MIN_SPIKE) * spread:
                    is_spike |= sizes >= largest[n_others]
                    break
        return is_spike

    def targets(self) -> Array | None:
        """Return what each residual is an error in, over the history: shape (k, n)."""
        history = self.history
        if isinstance(self.model, MonitoredPredictor):
            return self.model.held_out.basis.observed(history)
        if isinstance(self.model, MonitoredMeans):
            return history.X.T[self.kept]
        if history.y is None or history.y.ndim > 1 or self.names.residuals:
            return None
        return history.y[None]

    def offset(self, residual: int, direction: int | None) -> float:
        """Return the model's own level or coefficient, to which that of a residual adds."""
        if isinstance(self.model, MonitoredPredictor):  # as in the detector, its errors are shown
            return 0.0
        if direction is None:
            return 0.0 if self.levels is None else (self.levels - self.usual_residuals)[residual]
        model = self.model.last if isinstance(self.model, MonitoredPipeline) else self.model
        if isinstance(model, MonitoredRegression):
            return model.slopes[model.instruments[direction]]
        return 0.0

    def subject(self, residual: int, direction: int | None) -> str:
        """Return what a change is about, in the detector's words: "level", or a column's name."""
        if direction is None:
            names = self.names.residuals
            return names[residual].removeprefix("mean of ") if len(names) > 1 else "level"
        if isinstance(self.model, MonitoredPredictor):
            return self.model.subjects[direction]
        name = self.names.directions[direction]
        return name.removeprefix("effect of ").removeprefix("correlation with ")

    def _adapted(self, rows: Rows) -> Rows:
        if len(self.kept) < len(rows.residuals):
            rows = replace(rows, residuals=rows.residuals[self.kept])
        if self.is_classifier and self.use == "any":
            harder = class_variances(rows.residuals) - self.usual_variances
            rows = replace(rows, plain=rows.plain - harder.sum(axis=0))
        if self.is_classifier and self.use == "batch":
            # Pearson's residuals. The loss is left out, since it then all but repeats them.
            least = np.maximum(_MIN_VARIANCE_SHARE * self.usual_variances, np.finfo(float).eps)
            variances = np.maximum(class_variances(rows.residuals), least)[:-1]
            rows = Rows.of(rows.residuals / np.sqrt(variances), rows.directions)
        if self.adds_plain:
            rows = replace(rows, plain=np.concatenate([rows.residuals, rows.plain]))
        return rows


def _without(sample: Sample, rows: Array) -> Sample:
    y = None if sample.y is None else read_only(sample.y[~rows])
    return replace(sample, X=read_only(sample.X[~rows]), y=y, positions=sample.positions[~rows])


def _warn_of_spikes(history: Sample, rows: Array) -> None:
    places = (format_when(history.labels[row], row) for row in history.positions[rows])
    warn(
        f"The history has a spike at {', '.join(places)} that outweighs all its "
        "other rows and would hide any break, so it is left out. If such spikes are usual, give "
        "a history long enough to hold several.",
        InputWarning,
    )


def _not_calendar(history: Sample) -> Array:
    """Return the columns that do more than tell the time, or all if none does."""
    is_calendar = np.zeros(history.X.shape[1], dtype=bool)
    times = history.labels[history.positions]
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) and len(is_calendar) > 1:
        for field in _CALENDAR:
            values = np.asarray(getattr(times, field))
            gaps = history.X - values[:, None]
            matches = (gaps == gaps[0]).all(axis=0) & (np.abs(gaps[0]) <= 1)  # from 0 or from 1
            if field != "year" and np.ptp(values) == 0:  # any small constant would match
                matches &= np.char.lower(history.table.names) == field
            is_calendar |= matches
    return np.flatnonzero(~is_calendar | is_calendar.all())
