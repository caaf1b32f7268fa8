"""A fitted detector's trend and season, which its regimes' estimators leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from sklearn_breaks._calendar.seasons import Season, waves
from sklearn_breaks._calendar.steps import Steps
from sklearn_breaks._calendar.time_terms import TimeTerms, warn_if_season_changed
from sklearn_breaks._gmm.estimators.protocol import FittedModel
from sklearn_breaks._gmm.estimators.reporting import coefficient_table
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._input.checksum import Checksum
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import UntimedRowsWarning


@dataclass(frozen=True)
class Trends:
    """Each regime's trend slopes per step, and the standard errors of its parameters and slopes."""

    slopes: Array  # (n_regimes, n_slopes)
    std_errors: Array  # (n_regimes, n_params)
    spans: Array  # (n_regimes, 2): each one's first and last time
    may_change: bool


@dataclass(frozen=True)
class Patterns:
    """Each regime's Fourier coefficients, where the season may break."""

    frequencies: Array
    effects: Array  # (n_regimes, 2 * n_frequencies)
    std_errors: Array  # likewise

    def __call__(self, time: Array, regimes: Array) -> Array:
        return np.vecdot(self.effects[regimes], waves(self.frequencies, time).T)

    def move(self, index: int) -> float:
        """Return a z-score for the seasonal change at a break: sqrt(max(chi-square - df, 0))."""
        errors = np.hypot(*self.std_errors[index : index + 2])
        changes = (self.effects[index + 1] - self.effects[index]) / (errors + 1e-150)
        return float(np.sqrt(max(changes @ changes - np.count_nonzero(errors), 0.0)))


def _fit_own_terms(terms: TimeTerms, edges: Sequence[int]) -> tuple[Trends | None, Patterns | None]:
    """Estimate each regime's added parameters: the Fourier coefficients, then the slopes."""
    if not terms.has_trend and terms.own_frequencies is None:
        return None, None
    model = terms.problem.model.linearize()
    criterion = FirstStepCriterion(model)
    params = model.to_params(criterion.fit(edges).thetas @ criterion.rotation[:-1, :-1].T)
    errors = _std_errors(terms.problem, edges)
    n_given = first_slope = len(terms.given.model.changing)
    trends = patterns = None
    if terms.own_frequencies is not None:
        used = np.flatnonzero(waves(terms.own_frequencies, terms.time).any(1))
        first_slope += len(used)
        own = np.zeros((2, len(params), 2 * len(terms.own_frequencies)))
        own[..., used] = np.array([params, errors])[..., n_given:first_slope]
        patterns = Patterns(terms.own_frequencies, *own)
    if terms.has_trend:
        spans = np.array([terms.time[[start, stop - 1]] for start, stop in pairwise(edges)])
        errors = np.delete(errors, slice(n_given, first_slope), axis=1)
        trends = Trends(params[:, first_slope:], errors, spans, terms.changing.trend)
    return trends, patterns


def _std_errors(problem: BreakProblem, edges: Sequence[int]) -> Array:
    """Return the standard errors (n_regimes, p). Shared parameters pool all the regimes."""
    covariances = np.array([_covariance(problem, rows) for rows in pairwise(edges)])
    variances = covariances.diagonal(0, 1, 2)
    if (shared := ~problem.model.changing).any():
        scales = np.sqrt(variances.min(0)[shared]) + 1e-150
        across = covariances[..., shared] / scales
        precisions = psd_inverse(across[:, shared] / scales[:, None], 1e-13)[0]
        responses = across @ precisions
        pooled = psd_inverse(precisions.sum(0)[None], 1e-13)[0]
        variances = variances + np.vecdot(responses @ pooled - across, responses)
    return np.sqrt(np.maximum(variances, 0.0))


def _covariance(problem: BreakProblem, rows: tuple[int, int]) -> Array:
    model = problem.segment(*rows)
    if model.exact:
        return np.zeros((len(model.basis),) * 2)
    side, _ = fit_whole(model, problem.method.tuned(model))
    return model.basis @ psd_inverse(side.information()[0], 1e-13)[0] @ model.basis.T


@dataclass(frozen=True)
class TimeEffects:
    """The fitted trend and season of each series.

    `adds_up` is False for moment conditions that are not of the form observed minus fitted. The
    search allows for their trend and season, but predictions leave them out.
    """

    steps: Steps | None
    training_rows: Checksum | None  # to recognise them, where there is no clock
    trends: Trends | None
    periods: tuple[float, ...]
    season: Season | None
    patterns: Patterns | None
    adds_up: bool

    @classmethod
    def fit(cls, terms: TimeTerms, edges: Sequence[int], rows: BreakProblem) -> Self | None:
        """Estimate the effects, if any. `rows` is the problem before aggregation by period."""
        if not terms.has_trend and terms.season is None:
            return None
        terms = terms.refitted(edges)
        warn_if_season_changed(terms, edges)
        trends, patterns = _fit_own_terms(terms, edges)
        sample = rows.sample
        return cls(
            steps=terms.steps,
            training_rows=Checksum(sample.table.values) if terms.steps is None else None,
            trends=trends,
            periods=terms.periods,
            season=terms.season,
            patterns=patterns,
            adds_up=_is_additive(rows.model, sample),
        )

    def at(self, time: Array, regimes: Array) -> Array:
        """Return the effects (n_series, n) at these times, in steps, and in these regimes."""
        effects = np.zeros((1, len(time)))
        if self.adds_up and self.trends is not None:
            effects = effects + self.trends.slopes[regimes].T * time
        if self.adds_up and self.season is not None:
            effects = effects + self.season(time)
        if self.adds_up and self.patterns is not None:
            effects = effects + self.patterns(time, regimes)
        return effects

    def describe(self) -> dict[str, str]:
        """Return the lines of a summary that state the step, the trend and the season."""
        step = "1 row" if self.steps is None else str(self.steps)
        facts = {"Step": step}
        if self.trends is not None:
            extent = "in each regime" if self.trends.may_change else "and shared by the regimes"
            facts["Trend"] = f"linear {extent}, with slopes per step of {step}"
        if self.season is not None:
            facts["Season"] = ", ".join(f"{period:.5g} steps" for period in self.periods)
        if self.patterns is not None:
            facts["Seasonal pattern"] = "each regime has its own"
        elif self.season is not None and self.season.gain is not None:
            facts["Seasonal pattern"] = "grows with the level"
        return facts

    def on(self, table: Table, regimes: Array, handle_untimed: str) -> Array:
        """Return the effects on the rows of a table, of shape (n_series, n)."""
        if self.steps is not None:
            assert table.clock is not None  # or the rows would have no regimes
            return self.at(self.steps(table.clock), regimes)
        assert self.training_rows is not None
        time = np.arange(len(regimes), dtype=float)
        if self.training_rows.begins(table.values) or not self.adds_up:
            return self.at(time, regimes)
        message = (
            "These rows have no clock and do not start with the training rows, so for the trend "
            "and the season they are taken to follow them directly. Give X a DatetimeIndex or a "
            "time= column, or accept it with handle_untimed='last'."
        )
        if handle_untimed == "error":
            raise ValueError(message)
        if handle_untimed == "warn":
            warn(message, UntimedRowsWarning)
        return self.at(time + self.training_rows.n_rows, regimes)


def _is_additive(model: MomentModel, sample: Sample) -> bool:
    series = model.linearize().series if model.is_affine else None
    observed = sample.observed
    return series is not None and series.shape == observed.shape and np.allclose(series, observed)


def less_effects(sample: Sample, effects: Array) -> Sample:
    """Return the sample with effects (n_series, n) subtracted from y, or from X if it has no y."""
    if not effects.any():
        return sample
    sample = replace(sample, table=replace(sample.table, memo={}))  # cached for the old target
    if sample.y is None:
        return replace(sample, X=sample.X - effects.T)
    return replace(sample, y=sample.y - effects.T.reshape(sample.y.shape))


@dataclass(frozen=True)
class WithEffects:
    """A regime's model plus additive `effects` (n_series, n) for the rows of one table."""

    model: FittedModel
    effects: Array

    def predict(self, table: Table, rows: Array | slice) -> Array:
        predictions = self.model.predict(table, rows)
        return predictions + self.effects[:, rows].T.reshape(predictions.shape)

    def moments(self, sample: Sample) -> Array:
        return self.model.moments(less_effects(sample, self.effects[:, sample.callers_rows()]))


def with_trend_rows(table: pd.DataFrame, trends: Trends, regime: int) -> pd.DataFrame:
    """Return a regime's coefficient table with a row for each slope."""
    slopes = trends.slopes[regime]
    names = ["trend"] if len(slopes) == 1 else [f"trend of {name}" for name in table.index]
    estimates = np.concatenate([table["estimate"], slopes])
    errors = trends.std_errors[regime]
    if len(errors) != len(estimates):
        errors = np.concatenate([table["std. error"], errors[-len(slopes) :]])
    return coefficient_table(np.array([*table.index, *names]), estimates, errors)[table.columns]
