"""One run of a monitor: a model, its history, and the batches since."""

import numpy as np
import pandas as pd

from sklearn_breaks._gmm.estimators.monitored import MonitoredMeans, MonitoredRegression
from sklearn_breaks._input import Sample
from sklearn_breaks._monitoring.alarms import Alarm, describe
from sklearn_breaks._monitoring.inputs import InputWatch
from sklearn_breaks._monitoring.intake import Batch, BatchChecker
from sklearn_breaks._monitoring.labels import Labels, format_when
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.plain import PlainReader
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
        self.stream = Stream(watched.history_rows, watched.history.regime_starts(), rule)
        self.learner = None
        if restart:
            self.learner = Learner(watched, rule, steps_to_learn(self.stream.standardizer))
        self.inputs = InputWatch(history, drops_rows)
        self.plain = PlainReader(history, watched.model.takes_numbers)
        self.may_refuse_rows = not isinstance(watched.model, MonitoredMeans | MonitoredRegression)
        self.held_X: list[Array] = []
        self.held_y: list[Array] = []
        self.checker = BatchChecker(history)
        self.labels = Labels()
        self.n_seen = 0
        self.n_used = 0  # without the rows that were dropped
        self.alarms: list[Alarm] = []
        self.alarmed: Stream | None = None
        self.alarmed_path = pd.Series(dtype=float)
        self.doubts: list[tuple[str, type[Warning]]] = []
        self.n_faults_told = 0

    @property
    def is_watching(self) -> bool:
        return self.stream.found is None

    def update(self, batch: Batch, complete: bool) -> None:
        """Take in a batch. All that can fail comes before the first change."""
        self.checker.check(batch)
        periods = self._periods(batch, self.n_seen)
        is_active = self.is_watching or self.learner is not None
        if is_active:
            self._warn_at_horizon(batch.size)

        self._release()
        periods = self.checker.admit(batch, periods, complete)
        if is_active:
            self._advance(periods, batch.labels)
        used = np.empty(0, dtype=int) if batch.sample is None else batch.sample.positions
        self.inputs.add(self.inputs.values(batch.table, batch.order, used), batch.labels)
        self.n_seen += batch.size
        self.n_used += len(used)

    def update_plain(self, X: Array, y: Array | None, complete: bool) -> None:
        """Take in plain arrays. Single rows are gathered, while they cannot raise the alarm."""
        if len(X) > 1 or self.may_refuse_rows or not self.is_watching:
            self.update(self.plain.batch(X, y), complete)
            return
        self._warn_at_horizon(1)
        self.held_X.append(X.copy())
        if y is not None:
            self.held_y.append(y.copy())
        self.inputs.add(np.append(X, 0.0)[None] if self.inputs.follows_target else X, None)
        self.n_seen += 1
        if not self.stream.can_wait(len(self.held_X), self.n_seen):
            self._release()

    def warn_of_news(self) -> None:
        """Issue the warnings of the latest batch, now that it is in, since they may be errors."""
        doubts, self.doubts = self.doubts, []
        faults = self.inputs.found[self.n_faults_told :]
        self.n_faults_told += len(faults)
        if faults:
            self.inputs.warn(faults)
        for message, category in doubts:
            warn(message, category)

    def evidence(self) -> float:
        self._release()
        self.stream.settle()
        return self.stream.latest_evidence

    def path(self) -> pd.Series:
        """Return the evidence after the periods on record, from the latest alarm's regime on."""
        self.evidence()
        parts = [self.alarmed_path, self._own_path()] if self.is_watching else [self.alarmed_path]
        return pd.concat([part for part in parts if len(part)] or parts)

    def _own_path(self) -> pd.Series:
        step_log = self.stream.step_log
        step_log.write()
        return pd.Series(step_log.evidence, self.labels.at(step_log.positions))

    def _periods(self, batch: Batch, first: int) -> PeriodRows | None:
        if batch.sample is None:
            return None
        rows = self.watched.rows(batch.sample, self.n_used)
        return PeriodRows(rows, batch.sample.regime_starts(), first + batch.sample.positions)

    def _release(self) -> None:
        """Pass on the single rows that were gathered."""
        if not self.held_X:
            return
        y = np.concatenate(self.held_y) if self.held_y else None
        batch = self.plain.batch(np.concatenate(self.held_X), y)
        self.held_X = []
        self.held_y = []
        self._advance(self._periods(batch, self.n_seen - batch.size), None)
        self.n_used += batch.size

    def _advance(self, periods: PeriodRows | None, labels: pd.Index | None) -> None:
        if labels is not None:
            self.labels.add(self.n_seen, labels)
        while periods is not None:
            periods = self._watch(periods) if self.is_watching else self._learn(periods)
        if self.labels.needs_pruning:
            self.stream.step_log.write()
            learning = [] if self.learner is None else self.learner.parts
            waiting = [
                each.positions for each in (*self.stream.queue, *self.checker.open, *learning)
            ]
            self.labels.prune(np.concatenate([self.stream.step_log.positions, *waiting]))

    def _watch(self, periods: PeriodRows) -> PeriodRows | None:
        """Take in periods up to any alarm, and return the rest."""
        rest = self.stream.advance(periods)
        if not self.is_watching:
            alarm = describe(self.stream, self.watched, self.labels, is_first=not self.alarms)
            self.alarms.append(alarm)
            self.alarmed = self.stream
            self.alarmed_path = self._own_path()
            if alarm.caveat is not None:
                self.doubts.append((alarm.caveat, DoubtfulBreakWarning))
        return rest

    def _learn(self, periods: PeriodRows) -> PeriodRows | None:
        """Take in periods until the new regime is learnt, and return the rest."""
        if self.learner is None:
            return None
        stream, rest = self.learner.add(periods)
        self.stream = stream or self.stream
        while self.learner.breaks:
            position = self.learner.breaks.pop()
            when = format_when(self.labels.of(position), position)
            message = (
                f"The data changed again at about {when}, while the regime after the last alarm "
                "was being learnt. That raises no alarm: learning starts again from there."
            )
            self.doubts.append((message, UnstableHistoryWarning))
        return rest

    def _warn_at_horizon(self, n_new: int) -> None:
        alpha, horizon, *_ = self.rule
        if horizon is not None and self.n_seen <= horizon < self.n_seen + n_new:
            warn(
                f"This batch passes the horizon of {horizon} rows. Monitoring goes on, but each "
                f"further {horizon} rows add up to alpha={alpha:g} to the chance of a false "
                "alarm. Fit again, or set a longer horizon or None.",
                InputWarning,
            )
