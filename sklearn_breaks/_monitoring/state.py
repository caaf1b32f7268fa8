"""One run of a monitor: a model, its history, and the batches since."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._gmm.estimators.monitored import MonitoredMeans, MonitoredRegression
from sklearn_breaks._input import Sample
from sklearn_breaks._monitoring.alarms import Alarm, describe
from sklearn_breaks._monitoring.inputs import InputWatch
from sklearn_breaks._monitoring.intake import Batch, BatchChecker
from sklearn_breaks._monitoring.labels import Labels, format_when
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.plain import HeldRows
from sklearn_breaks._monitoring.restart import Learner, steps_to_learn
from sklearn_breaks._monitoring.stream import AlarmRule, Stream
from sklearn_breaks._monitoring.watched import Watched
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import DoubtfulBreakWarning, InputWarning, UnstableHistoryWarning


class MonitorState:
    """All that a fitted `OnlineMonitor` keeps.

    Attributes
    ----------
    stream : Stream
        Of the present regime, or after an alarm, of the last until the next has been learnt.
    alarmed : Stream or None
        The one that raised the latest alarm.
    """

    def __init__(
        self, watched: Watched, history: Sample, rule: AlarmRule, restart: bool, drops_rows: bool
    ) -> None:
        self.watched = watched
        self.n_history = len(history)
        self.rule = rule
        self.stream = Stream(watched.periods, rule)
        self.learner = None
        if restart:
            self.learner = Learner(watched, rule, steps_to_learn(self.stream.standardizer))
        self.inputs = InputWatch(history, drops_rows)
        # Other models may refuse a row, which must happen when it is given.
        is_linear = isinstance(watched.model, MonitoredMeans | MonitoredRegression)
        self.held = HeldRows(history, is_linear)
        self.checker = BatchChecker(history)
        self.labels = Labels()
        self.n_seen = 0
        self.n_used = 0  # without the rows that were dropped
        self.alarms: list[Alarm] = []
        self.alarmed: Stream | None = None
        self.alarmed_path = pd.Series(dtype=float)

    @property
    def is_watching(self) -> bool:
        return self.stream.found is None

    def update(self, batch: Batch, complete: bool) -> None:
        """Take in a batch. All that can fail comes before the first change."""
        self.checker.check(batch)
        periods = None
        if batch.sample is not None:
            periods = self.watched.measure(batch.sample, self.n_used, self.n_seen)
        self.release()
        self.labels.add(self.n_seen, batch.labels)
        self._count(self.inputs.values(batch), batch.labels, len(batch.positions))
        self._advance(self.checker.admit(batch, periods, complete))

    def hold(self, X: Any, y: Any) -> bool:
        """Take in a single row of floats by the short cut. Return False for any other batch."""
        if (row := self.held.hold(X, y)) is None:
            return False
        self._count(np.append(row, 0.0)[None] if self.inputs.follows_target else row, None, 1)
        if not (self.is_watching and self.stream.can_wait(len(self.held.rows), self.n_seen)):
            self.release()
        return True

    def release(self) -> None:
        """Work through the single rows that were held."""
        if n_held := len(self.held.rows):
            self._advance(self.watched.measure(self.held.release(), 0, self.n_seen - n_held))

    def path(self) -> pd.Series:
        """Return the evidence after the periods on record, from the latest alarm's regime on."""
        self.release()
        parts = [self.alarmed_path, self._own_path()] if self.is_watching else [self.alarmed_path]
        return pd.concat([part for part in parts if len(part)] or parts)

    def _own_path(self) -> pd.Series:
        step_log = self.stream.step_log
        return pd.Series(step_log.evidence, self.labels.at(step_log.positions))

    def _count(self, values: Array, labels: pd.Index | None, n_used: int) -> None:
        if self.is_watching or self.learner is not None:
            self._warn_at_horizon(len(values))
        self.inputs.add(values, labels)
        self.n_seen += len(values)
        self.n_used += n_used

    def _advance(self, periods: PeriodRows | None) -> None:
        while periods:
            n_used = self._watch(periods) if self.is_watching else self._learn(periods)
            periods = periods.take(n_used)
        if len(self.labels.positions):
            waiting = [self.checker.open, *(self.learner.parts if self.learner else [])]
            needed = [each.positions for each in waiting if each]
            needed.append(self.stream.step_log.positions)
            self.labels.keep(np.isin(self.labels.positions, np.concatenate(needed)))

    def _watch(self, periods: PeriodRows) -> int:
        """Take in the first periods, up to any alarm, and return how many."""
        n_used = self.stream.advance(periods)
        if not self.is_watching:
            alarm = describe(self.stream, self.watched, self.labels, is_first=not self.alarms)
            self.alarms.append(alarm)
            self.alarmed = self.stream
            self.alarmed_path = self._own_path()
            if alarm.caveat is not None:
                warn(alarm.caveat, DoubtfulBreakWarning)
        return n_used

    def _learn(self, periods: PeriodRows) -> int:
        """Take in the first periods, until the new regime is learnt, and return how many."""
        if self.learner is None:
            return len(periods)
        used = periods.take(0, self.learner.n_missing)
        self.learner.parts.append(used.copy())
        if self.learner.n_missing:
            return len(used)
        self.stream = self.learner.learn() or self.stream
        if not self.is_watching:
            position = self.learner.parts[0].positions[0]
            warn(
                f"The data changed again at about {format_when(self.labels.of(position), position)}"
                ", while the regime after the last alarm was being learnt. That raises no alarm: "
                "learning starts again from there.",
                UnstableHistoryWarning,
            )
        return len(used)

    def _warn_at_horizon(self, n_new: int) -> None:
        alpha, horizon, *_ = self.rule
        if horizon is not None and self.n_seen <= horizon < self.n_seen + n_new:
            warn(
                f"This batch passes the horizon of {horizon} rows. Monitoring goes on, but each "
                f"further {horizon} rows add up to alpha={alpha:g} to the chance of a false "
                "alarm. Fit again, or set a longer horizon or None.",
                InputWarning,
            )
