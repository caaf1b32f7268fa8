"""The monitor on arrays: periods go in until the evidence raises the alarm."""

import numpy as np

from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._monitoring.evidence import Evidence, staked_by
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.step_log import Break, StepLog
from sklearn_breaks._monitoring.steps import Standardizer, StepScores
from sklearn_breaks._utils.typing import Array


class Stream:
    """All that is remembered of the rows.

    Periods are given by `edges`: the first row of each, then the number of rows.

    Attributes
    ----------
    alarm_position : int or None
        The last row of the period that raised the alarm.
    found : Break or None
        The break behind the alarm.
    """

    def __init__(
        self,
        history: Rows,
        edges: Array,
        alpha: float,
        horizon: int | None,
        only_rising_loss: bool,
    ) -> None:
        self.boundary = 1 / alpha
        self.horizon = horizon
        self.standardizer = Standardizer(history, edges)
        self.shares = _shares(self.standardizer, only_rising_loss)
        self.evidence = Evidence(self.shares)
        # With nothing staked, the history only shows the bets how volatile the scores are.
        past = self.standardizer.noise.past_innovations()
        self.evidence.advance(past, np.ones(past.shape), np.zeros(past.shape[1]))
        self.step_log = StepLog(self.shares.shape[1])
        self.staked = 0.0
        self.latest_evidence = 0.0
        self.queue: list[PeriodRows] = []
        self.alarm_position: int | None = None
        self.found: Break | None = None

    def advance(self, periods: PeriodRows) -> None:
        """Take in whole periods. The alarm is up to date on return; the rest is after `settle`."""
        if self.found is not None:
            return
        if self.can_wait(len(periods.edges) - 1, int(periods.positions[-1]) + 1):
            self.queue.append(periods.copy())
        else:
            self.queue.append(periods)
            self.settle()

    def can_wait(self, n_steps: int, n_rows: int) -> bool:
        """Whether no scores in the next steps, which end `n_rows` in, could raise the alarm.

        A pass costs the same for one step as for a few, so they are left until one could.
        """
        for waiting in self.queue:
            n_steps += len(waiting.edges) - 1
        stake = staked_by(n_rows, self.horizon) - self.staked
        return self.evidence.ceiling(n_steps, stake) < self.boundary

    def settle(self) -> None:
        """Work through the periods that wait."""
        if not self.queue:
            return
        rows, edges, positions = PeriodRows.join(self.queue)
        self.queue = []
        while len(edges) > 1 and self.found is None:
            steps = self.standardizer.advance(rows, edges)
            n_steps = steps.raw.shape[1]
            lasts = positions[edges[1 : n_steps + 1] - 1]
            staked = staked_by(lasts + 1, self.horizon)
            stakes = staked - np.concatenate([[self.staked], staked[:-1]])
            self.staked = float(staked[-1])
            # The wealth can overflow, but only in the steps after an alarm.
            with np.errstate(over="ignore", invalid="ignore"):
                evidence = self.evidence.advance(steps.scores, steps.variances, stakes)

            crossed = evidence >= self.boundary
            is_alarm = bool(crossed.any())
            if is_alarm:
                n_steps = int(crossed.argmax()) + 1
                steps = StepScores(*(values[:, :n_steps] for values in steps))
            self.latest_evidence = float(evidence[n_steps - 1])
            firsts = edges[:n_steps]
            sizes = edges[1 : n_steps + 1] - firsts
            self.step_log.extend(steps, sizes, positions[firsts], evidence[:n_steps])
            if is_alarm:
                self.alarm_position = int(lasts[n_steps - 1])
                self.found = self.step_log.date(self.shares > 0)
            edges = edges[n_steps:]


def _shares(standardizer: Standardizer, only_rising_loss: bool) -> Array:
    """Split the money over (up or down, channel): equally over levels, effects and the loss."""
    directions = standardizer.channel_weights
    is_loss = np.arange(len(directions)) >= len(directions) - standardizer.fit.n_losses
    shares = np.zeros((2, len(directions)))
    if only_rising_loss:
        shares[0, is_loss] = 1.0
    else:
        for group in (is_loss, directions > 0, (directions == 0) & ~is_loss):
            shares[:, group] = 1 / max(group.sum(), 1)
    return shares / shares.sum()
