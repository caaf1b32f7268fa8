"""The monitor on arrays, in one regime: periods go in until the evidence raises the alarm."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._monitoring.evidence import Evidence, staked_by
from sklearn_breaks._monitoring.excess import ExcessScorer, Tolerance
from sklearn_breaks._monitoring.periods import PeriodRows, period_sums
from sklearn_breaks._monitoring.scores import RunningFit
from sklearn_breaks._monitoring.step_log import Break, StepLog
from sklearn_breaks._monitoring.steps import Standardizer, StepScores
from sklearn_breaks._utils.typing import Array

# In measuring a change, a value counts for at most this many times its winsorizing limit, so that
# a glitch leaves some digits in the running sums.
_LARGEST_TERM = 1e6
# A break is put down to the level if that explains this share of what a feature or the loss does.
_LEVEL_SHARE = 0.8


class AlarmRule(NamedTuple):
    """What the user asked to be alarmed about."""

    alpha: float
    horizon: int | None
    only_rising_loss: bool
    tolerance: Tolerance | None


class Stream:
    """All that is remembered of a regime's rows.

    Periods are given by `edges`: the first row of each, then the number of rows. `start` is the
    position of the first row after the history.

    Attributes
    ----------
    alarm_position : int or None
        The last row of the period that raised the alarm.
    found : Break or None
        The break behind the alarm.
    """

    def __init__(self, history: Rows, edges: Array, rule: AlarmRule, start: int = 0) -> None:
        self.boundary = 1 / rule.alpha
        self.horizon = rule.horizon
        self.tolerances = None if rule.tolerance is None else rule.tolerance.of(history)
        self.standardizer = Standardizer(history, edges)
        self.first_fit = self.standardizer.snapshots[0].fit
        self.shares = _shares(self.first_fit, rule.only_rising_loss)
        # A classifier's Brier score has no root in the units of its probabilities.
        self.sizes_loss = rule.only_rising_loss or not (
            rule.tolerance and rule.tolerance.watched.is_classifier
        )
        self.evidence = Evidence(self.shares)
        # With nothing staked, the history only shows the bets how volatile the scores are.
        past = self.standardizer.noise.past_innovations()
        self.evidence.advance(past, np.ones(past.shape), np.zeros(past.shape[1]))
        n_channels = self.shares.shape[1]
        self.step_log = StepLog(n_channels, n_channels + self.first_fit.n_weights - 1)
        self.excess: ExcessScorer | None = None  # once there is a break whose size is in doubt
        self.baseline = self.standardizer.snapshots[0]
        self.start = start
        self.staked = 0.0
        self.latest_evidence = 0.0
        self.queue: list[PeriodRows] = []
        self.alarm_position: int | None = None
        self.found: Break | None = None

    def advance(self, periods: PeriodRows) -> PeriodRows | None:
        """Take in whole periods up to any alarm, and return those after it.

        The alarm is up to date on return; the rest is after `settle`.
        """
        if self.can_wait(periods.n_periods, int(periods.positions[-1]) + 1):
            self.queue.append(periods.copy())
            return None
        self.queue.append(periods)
        return self.settle()

    def can_wait(self, n_steps: int, n_rows: int) -> bool:
        """Whether no scores in the next steps, which end `n_rows` in, could raise the alarm.

        A pass costs the same for one step as for a few, so they are left until one could.
        """
        for waiting in self.queue:
            n_steps += len(waiting.edges) - 1
        stake = staked_by(n_rows - self.start, self.horizon) - self.staked
        return self.evidence.ceiling(n_steps, stake) < self.boundary

    def settle(self) -> PeriodRows | None:
        """Work through the periods that wait, and return those after any alarm."""
        if not self.queue:
            return None
        periods = PeriodRows.join(self.queue)
        self.queue = []
        first = 0
        while first < periods.n_periods and self.found is None:
            first += self._take_in(periods.rows, periods.edges[first:], periods.positions)
        return periods.take(first, periods.n_periods) if first < periods.n_periods else None

    def before_and_after(self) -> tuple[float, float]:
        """Return the mean or the slope behind the alarm, before the break and since."""
        assert self.found is not None
        fit = self.first_fit
        channel = self.found.channel
        at = fit.channel_series()[channel], fit.channel_weights()[channel]
        squares, products = np.split(self.found.terms, [fit.n_weights])
        after = fit.coefficients()[at] + products[channel] / squares[at[1]]
        return float(self.baseline.fit.coefficients()[at]), float(after)

    def _take_in(self, rows: Rows, edges: Array, positions: Array) -> int:
        """Take in the first periods, and return how many."""
        if self.excess is None:
            steps = self.standardizer.advance(rows, edges)
            _, scores, variances = steps
        else:
            steps, scores, variances = self.excess.advance(rows, edges)
        n_steps = scores.shape[1]
        lasts = positions[edges[1 : n_steps + 1] - 1]
        staked = staked_by(lasts + 1 - self.start, self.horizon)
        stakes = staked - np.concatenate([[self.staked], staked[:-1]])
        self.staked = float(staked[-1])
        # The wealth can overflow, but only in the steps after an alarm.
        with np.errstate(over="ignore", invalid="ignore"):
            evidence = self.evidence.advance(scores, variances, stakes)

        crossed = evidence >= self.boundary
        has_crossed = bool(crossed.any())
        is_alarm = has_crossed and (self.tolerances is None or self.excess is not None)
        if has_crossed:
            n_steps = int(crossed.argmax()) + 1
            steps = StepScores(*(values[:, :n_steps] for values in steps))
        if has_crossed and not is_alarm:  # the evidence on the break's size starts afresh
            evidence[n_steps - 1] = staked_by(1, self.horizon)
        self.latest_evidence = float(evidence[n_steps - 1])
        edges = edges[: n_steps + 1]
        terms = self._terms(rows.take(slice(edges[0], edges[-1])), edges - edges[0])
        self.step_log.extend(steps, terms, positions[edges[:-1]], evidence[:n_steps])
        if is_alarm:
            self.alarm_position = int(lasts[n_steps - 1])
            self.found = self._date()
        elif has_crossed:
            self._watch_size(int(lasts[n_steps - 1]) + 1)
        return n_steps

    def _terms(self, rows: Rows, edges: Array) -> Array:
        """Return the periods' sums from which a change is measured, with nothing learnt."""
        fit = self.first_fit
        centred = fit.centred(rows)
        errors = np.concatenate([rows.residuals, rows.plain]) - fit.coefficients() @ centred
        limits = _LARGEST_TERM * fit.limits
        errors.clip(-limits, limits, out=errors)
        limits = _LARGEST_TERM * fit.max_weight / np.diag(fit.to_weights)[:, None]
        centred.clip(-np.abs(limits), np.abs(limits), out=centred)
        return period_sums(np.concatenate([centred**2, fit.channels(centred, errors)]), edges)

    def _date(self) -> Break:
        allowances = 0.0 if self.excess is None else self.excess.allowances()
        found = self.step_log.date(self.shares > 0, allowances)
        if self.excess is None:
            self.baseline = self.standardizer.before(self.step_log.n_steps - found.n_steps)
        return found._replace(channel=self._plainest_cause(found))

    def _plainest_cause(self, found: Break) -> int:
        """Return the break's channel, or a level whose move explains most of that one's.

        A shift in the level raises the loss too, and looks like the effect of any feature that
        has hardly varied since.
        """
        fit = self.first_fit
        weights = fit.channel_weights()
        squares, products = np.split(found.terms, [fit.n_weights])
        explained = products**2 / np.maximum(squares[weights], np.finfo(float).tiny)
        level = found.channel - weights[found.channel]
        if fit.n_plain and found.channel == len(weights) - 1:
            explained[-1] = products[-1] if products[-1] > 0 else np.inf
            level = explained[: -fit.n_plain : fit.n_weights].argmax() * fit.n_weights
        is_level = explained[level] >= _LEVEL_SHARE * explained[found.channel]
        return int(level) if is_level and self.shares[:, level].any() else found.channel

    def _watch_size(self, start: int) -> None:
        """Go on from some break to whether it is larger than the tolerance, with new money."""
        assert self.tolerances is not None
        changes = self._date().changes
        self.excess = ExcessScorer(self.baseline, self.tolerances, changes)
        if not self.sizes_loss:
            self.shares[:, -1] = 0.0
        self.evidence = Evidence(self.excess.shares(self.shares))
        self.start = start
        self.staked = 0.0


def _shares(fit: RunningFit, only_rising_loss: bool) -> Array:
    """Split the money over (up or down, channel): equally over levels, effects and the loss.

    Plain residuals get as much as those together, so that they alarm about as soon as if alone.
    """
    series = fit.channel_series()
    is_effect = fit.channel_weights() > 0
    is_plain = series >= fit.n_residuals
    is_loss = is_plain & (series == series[-1])
    shares = np.zeros((2, len(series)))
    if only_rising_loss:
        shares[0, is_loss] = 1.0
    else:
        for group in (is_loss, is_effect, ~is_effect & ~is_plain):
            shares[:, group] = 1 / max(group.sum(), 1)
        shares[:, is_plain & ~is_loss] = shares[0].sum() / fit.n_residuals
    return shares / shares.sum()
