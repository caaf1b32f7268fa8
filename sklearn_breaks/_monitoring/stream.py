"""The monitor on arrays, in one regime: periods go in until the evidence raises the alarm."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._adapters.changes import CALIBRATIONS_SHARE
from sklearn_breaks._monitoring.evidence import Evidence, prior_cdf
from sklearn_breaks._monitoring.excess import ExcessScorer, Tolerance
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.scores import RunningFit
from sklearn_breaks._monitoring.step_log import Break, StepLog
from sklearn_breaks._monitoring.steps import Standardizer, StepScores
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

# In measuring a change, a value counts for at most this many times its winsorizing limit, so that
# an outlier leaves some digits in the running sums.
_LARGEST_TERM = 1e6
# A break is put down to a plainer cause if that explains this share of what its own channel does.
_CAUSE_SHARE = 0.8


class AlarmRule(NamedTuple):
    """What the user asked to be alarmed about."""

    alpha: float
    horizon: int | None
    only_rising_loss: bool
    tolerance: Tolerance | None


class Stream:
    """All that is remembered of a regime's rows. `start` is the position that follows the history.

    Attributes
    ----------
    alarm_position : int
        The last row of the period that raised the alarm.
    found : Break or None
        The break behind the alarm.
    """

    def __init__(self, history: PeriodRows, rule: AlarmRule, start: int = 0) -> None:
        self.rule = rule
        self.boundary = 1 / rule.alpha
        self.tolerances = rule.tolerance and rule.tolerance.of(history.rows)
        self.standardizer = Standardizer(history)
        self.baseline = self.standardizer.snapshots[0]
        self.first_fit = self.baseline.fit
        self.shares = _shares(self.first_fit, rule.only_rising_loss)
        self.evidence = Evidence(self.shares)
        # With a prior of zero, the history only sets the scores' volatility.
        past = self.standardizer.noise.past_innovations()
        self.evidence.advance(past, np.ones(past.shape), np.zeros(past.shape[1]))
        n_channels = len(past)
        self.step_log = StepLog(n_channels, n_channels + 2 * self.first_fit.n_weights - 1)
        self.excess: ExcessScorer | None = None  # once there is a break whose size is in doubt
        self.start = start
        self.prior = 0.0  # of the rows so far
        self.latest_evidence = 0.0
        self.alarm_position = 0
        self.found: Break | None = None

    def can_wait(self, n_steps: int, n_rows: int) -> bool:
        """Whether no scores in the next steps, which end `n_rows` in, could raise the alarm."""
        prior = prior_cdf(n_rows - self.start, self.rule.horizon) - self.prior
        return self.evidence.ceiling(n_steps, prior) < self.boundary

    def advance(self, periods: PeriodRows) -> int:
        """Take in the first periods, up to any alarm, and return how many."""
        if self.excess is None:
            steps = self.standardizer.advance(periods)
            _, scores, variances = steps
        else:
            steps, scores, variances = self.excess.advance(periods)
        n_steps = scores.shape[1]
        lasts = periods.positions[periods.edges[1 : n_steps + 1] - 1]
        priors = np.append(self.prior, prior_cdf(lasts + 1 - self.start, self.rule.horizon))
        self.prior = priors[-1]
        # The statistics can overflow, but only in the steps after an alarm.
        with np.errstate(over="ignore", invalid="ignore"):
            evidence = self.evidence.advance(scores, variances, priors[1:] - priors[:-1])

        crossed = evidence >= self.boundary
        if has_crossed := crossed.any():
            n_steps = int(crossed.argmax()) + 1
            steps = StepScores(*(values[:, :n_steps] for values in steps))
        last = int(lasts[n_steps - 1])
        needs_size = has_crossed and self.tolerances is not None and self.excess is None
        if needs_size:  # the evidence on the break's size starts afresh
            evidence[n_steps - 1] = prior_cdf(1, self.rule.horizon)
        self.latest_evidence = float(evidence[n_steps - 1])
        used = periods.take(0, n_steps)
        firsts = used.positions[used.edges[:-1]]
        self.step_log.extend(steps, self._terms(used), firsts, evidence[:n_steps])
        if needs_size:
            self._watch_size(last + 1)
        elif has_crossed:
            self.alarm_position = last
            self.found = self._date()
        return n_steps

    def before_and_after(self, found: Break) -> tuple[float, float]:
        """Return the mean or the slope behind the alarm, before the break and since."""
        fit = self.first_fit
        series, weight = fit.channel_series[found.channel], fit.channel_weights[found.channel]
        first, before = fit.coefficients()[series], self.baseline.fit.coefficients()[series]
        squares, sums, products = self._split(found.terms)
        # The terms are errors from the history's slopes. A level is judged by those at the break.
        explained = 0.0 if weight else (before - first)[1:] @ sums
        after = first[weight] + (products[found.channel] - explained) / squares[weight]
        return before[weight], after

    def _terms(self, periods: PeriodRows) -> Array:
        """Return each period's sums for a regression of the errors from the history's fit.

        They are the directions' squares, the directions, and the directions times the errors.
        """
        fit = self.first_fit
        centred = fit.centred(periods.rows)
        errors = fit.series(periods.rows) - fit.coefficients() @ centred
        limits = _LARGEST_TERM * fit.limits
        errors = errors.clip(-limits, limits)
        limits = _LARGEST_TERM * fit.max_weight / np.abs(fit.to_weights.diagonal())[:, None]
        centred = centred.clip(-limits, limits)
        terms = centred**2, centred[1:], fit.channels(centred, errors)
        return periods.sums(np.concatenate(terms))

    def _split(self, terms: Array) -> list[Array]:
        n_weights = self.first_fit.n_weights
        return np.split(terms, [n_weights, 2 * n_weights - 1])

    def _explained(self, terms: Array) -> Array:
        """Return the sum of squares that a change in each channel alone explains."""
        squares, _, products = self._split(terms)
        return products**2 / squares[self.first_fit.channel_weights].clip(TINY)

    def _date(self) -> Break:
        allowances = 0.0 if self.excess is None else self.excess.allowances()
        found = self.step_log.date(self.shares > 0, allowances)
        cause = self._plainest_cause(found)
        if self.excess is None:
            # A row in which a feature is near its mean is silent on its effect. Sums of scores
            # count such rows against a break, and so date it late. Least squares does not.
            if self.first_fit.channel_weights[cause]:
                fits = self._explained(self.step_log.since()[-1])[cause]
                found = self.step_log.date(self.shares > 0, allowances, fits)
            self.baseline = self.standardizer.before(self.step_log.n_steps - found.n_steps)
        return found._replace(channel=cause)

    def _plainest_cause(self, found: Break) -> int:
        """Return the break's channel, or a level or else an effect that explains most of its move.

        A change in either raises the loss too. A shift in the level also looks like the effect of
        any feature that has hardly varied since.
        """
        fit = self.first_fit
        weights = fit.channel_weights
        explained = self._explained(found.terms)
        causes = [found.channel - weights[found.channel]]
        if fit.is_loss[found.channel]:
            explained[-1] = found.terms[-1] if found.terms[-1] > 0 else np.inf
            explained[weights == 1] *= CALIBRATIONS_SHARE
            causes = [explained[: -fit.n_plain : fit.n_weights].argmax() * fit.n_weights]
            if found.n_steps > fit.n_weights:  # some effect fits any fewer steps
                causes.append(explained[: -fit.n_plain].argmax())
        is_cause = self.shares.any(axis=0) & (explained >= _CAUSE_SHARE * explained[found.channel])
        return int(next((each for each in causes if is_cause[each]), found.channel))

    def _watch_size(self, start: int) -> None:
        """Go on from some break to a new test, of whether it is larger than the tolerance."""
        assert self.tolerances is not None and self.rule.tolerance is not None
        changes = self._date().changes
        self.excess = ExcessScorer(self.baseline, self.tolerances, changes)
        # A classifier's Brier score has no root in the units of its probabilities.
        if self.rule.tolerance.watched.is_classifier and not self.rule.only_rising_loss:
            self.shares[:, -1] = 0.0
        self.evidence = Evidence(self.excess.shares(self.shares))
        self.start = start
        self.prior = 0.0


def _shares(fit: RunningFit, only_rising_loss: bool) -> Array:
    """Return the mixture's weights (up or down, channel): equal over levels, effects and the loss.

    Plain residuals get as much as those together, so that they alarm about as soon as if alone.
    """
    if only_rising_loss:
        return np.outer([1.0, 0.0], fit.is_loss)
    is_effect = fit.channel_weights > 0
    is_plain = fit.channel_series >= fit.n_residuals
    shares = np.zeros((2, len(is_plain)))
    for group in (fit.is_loss, is_effect, ~is_effect & ~is_plain):
        shares[:, group] = 1 / max(group.sum(), 1)
    shares[:, is_plain & ~fit.is_loss] = shares[0].sum() / fit.n_residuals
    return shares / shares.sum()
