"""One run of a monitor: a model, its history, and the batches since."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._gmm.estimators.monitored import MonitoredMeans, MonitoredRegression
from sklearn_breaks._gmm.estimators.protocol import MonitoredModel
from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._input import Sample
from sklearn_breaks._monitoring.intake import Batch, BatchChecker
from sklearn_breaks._monitoring.labels import Labels
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.plain import PlainReader
from sklearn_breaks._monitoring.stream import Stream
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning

# A second channel is named beside the one behind the alarm if it is this many standard errors out.
_NAMING_THRESHOLD = 3.5
# A level that wanders slowly can lie still for a few steps, and then move by this many standard
# errors of their mean. Set so that the slowest design of `benchmarks/monitor_false_alarms.py` has
# about alpha of false alarms that come with no warning.
_FEW_STEPS = 500
_SLOW_SWING_LIMIT = 13.0


class MonitorState:
    """All that a fitted `OnlineMonitor` keeps."""

    def __init__(
        self,
        watched: MonitoredModel,
        history: Sample,
        rows: Rows,
        alpha: float,
        horizon: int | None,
        only_rising_loss: bool,
    ) -> None:
        self.watched = watched
        self.n_history = len(history)
        self.alpha = alpha
        self.stream = Stream(rows, history.regime_starts(), alpha, horizon, only_rising_loss)
        self.n_history_steps = self.stream.standardizer.noise.n_steps
        self.names = self.stream.standardizer.fit.channel_names(self.watched.names)
        self.plain = PlainReader(history, watched.takes_numbers)
        self.may_refuse_rows = not isinstance(watched, MonitoredMeans | MonitoredRegression)
        self.held_X: list[Array] = []
        self.held_y: list[Array] = []
        self.checker = BatchChecker(history)
        self.labels = Labels()
        self.n_seen = 0
        self.n_used = 0  # without the rows that were dropped
        self.alarm_date: Any = None
        self.break_date: Any = None

    def update(self, batch: Batch, complete: bool) -> None:
        """Take in a batch. All that can fail comes before the first change."""
        self.checker.check(batch)
        periods = self._periods(batch, self.n_seen)
        is_watching = self.stream.found is None
        if is_watching:
            self._warn_at_horizon(batch.size)

        self._release()
        periods = self.checker.admit(batch, periods, complete)
        if is_watching:
            self._advance(periods, batch.labels)
        self.n_seen += batch.size
        self.n_used += 0 if batch.sample is None else len(batch.sample)

    def update_plain(self, X: Array, y: Array | None, complete: bool) -> None:
        """Take in plain arrays. Single rows are gathered, while they cannot raise the alarm."""
        if len(X) > 1 or self.may_refuse_rows or self.stream.found is not None:
            self.update(self.plain.batch(X, y), complete)
            return
        self._warn_at_horizon(1)
        self.held_X.append(X.copy())
        if y is not None:
            self.held_y.append(y.copy())
        self.n_seen += 1
        if not self.stream.can_wait(len(self.held_X), self.n_seen):
            self._release()

    def evidence(self) -> float:
        self._release()
        self.stream.settle()
        return self.stream.latest_evidence

    def what_moved(self) -> str:
        found = self.stream.found
        assert found is not None
        sizes = np.abs(found.strengths)
        others = [
            j for j in np.argsort(-sizes) if sizes[j] > _NAMING_THRESHOLD and j != found.channel
        ]
        return "; ".join(
            f"the {self.names[j]} {'rose' if found.strengths[j] > 0 else 'fell'}"
            for j in [found.channel, *others[:1]]
        )

    def caveat(self) -> str | None:
        """Return an innocent explanation of the alarm, if there is a likely one."""
        found = self.stream.found
        if found is None:
            return None
        assert self.stream.alarm_position is not None
        is_immediate = found.position <= self.stream.alarm_position / 4
        is_loss = found.channel == len(self.names) - 1 and found.strengths[-1] > 0
        if self.watched.may_know_history and is_immediate and is_loss:
            return (
                "The frozen model's loss has been above the history's from the start. That is no "
                "break if it was trained on the history's rows: fit the monitor on rows that it "
                "has not seen."
            )
        n_calm = self.n_history_steps + self.stream.step_log.n_steps - found.n_steps
        shift = abs(found.strengths[found.channel]) / found.n_steps**0.5
        if n_calm < _FEW_STEPS and shift * n_calm**0.5 < _SLOW_SWING_LIMIT:
            return (
                f"The alarm is for a shift of {shift:.1f} standard deviations after only {n_calm} "
                "observations, too few to rule out a slow swing of that size. If these data "
                "wander by themselves, the alarm may be false: fit on a longer history."
            )
        return None

    def path(self) -> pd.Series:
        """Return the evidence after the periods on record, by their dates."""
        self._release()
        self.stream.settle()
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
        stream = self.stream
        if labels is not None:
            self.labels.add(self.n_seen, labels)
        if periods is not None:
            stream.advance(periods)
        if stream.found is not None:
            assert stream.alarm_position is not None
            self.alarm_date = self.labels.of(stream.alarm_position)
            self.break_date = self.labels.of(stream.found.position)
        if self.labels.needs_pruning:
            stream.step_log.write()
            waiting = [part.positions for part in (*stream.queue, *self.checker.open)]
            self.labels.prune(np.concatenate([stream.step_log.positions, *waiting]))

    def _warn_at_horizon(self, n_new: int) -> None:
        horizon = self.stream.horizon
        if horizon is not None and self.n_seen <= horizon < self.n_seen + n_new:
            warn(
                f"This batch passes the horizon of {horizon} rows. Monitoring goes on, but each "
                f"further {horizon} rows add up to alpha={self.alpha:g} to the chance of a false "
                "alarm. Fit again, or set a longer horizon or None.",
                InputWarning,
            )
