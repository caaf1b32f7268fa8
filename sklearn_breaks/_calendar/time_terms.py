"""Adding a trend and a season to a bound model, for every test and search alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._calendar.changing import Changing, changeable_frequencies, row_of_new_pattern
from sklearn_breaks._calendar.echoes import without_echoes
from sklearn_breaks._calendar.gradual import prefers_trend, steps_taken_for_trend
from sklearn_breaks._calendar.periods import find_period
from sklearn_breaks._calendar.seasons import (
    MANY_CYCLES,
    Season,
    fit_season,
    harmonics,
    refit_season,
    stretched,
    waves,
    with_gain,
)
from sklearn_breaks._calendar.steps import Steps
from sklearn_breaks._calendar.trend_model import with_trend
from sklearn_breaks._gmm.moments import AffineMoments
from sklearn_breaks._input import Clock
from sklearn_breaks._input.spelled_dates import possible_dates
from sklearn_breaks._noise.regression import ErrorRegression, log_squares
from sklearn_breaks._noise.scale import Cycle
from sklearn_breaks._noise.whitener import PERSISTENT_SHARE
from sklearn_breaks._search.cleaning import without_outliers
from sklearn_breaks._search.frequent_spikes import without_frequent_spikes
from sklearn_breaks._search.large_moves import large_moves
from sklearn_breaks._search.limits import labels_at
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.phases import main_phases
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks._search.searches.multiscale import unlimited_search
from sklearn_breaks._search.splitter import Partition
from sklearn_breaks._search.transitions import Transition, sharpened_at
from sklearn_breaks._utils.options import check_choice, is_number
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import (
    DoubtfulBreakWarning,
    InputWarning,
    ShortSampleWarning,
)

_MAX_ROUNDS = 4
_MAX_PERIODS = 3
_HOLDS_ALL = 52


@dataclass(frozen=True)
class TimeTerms:
    """A bound model with its trend, and less its season."""

    problem: BreakProblem
    given: BreakProblem
    steps: Steps | None  # None where the row number is the time
    time: Array  # of each row
    changing: Changing
    has_trend: bool = False
    periods: tuple[float, ...] = ()
    season: Season | None = None  # that the regimes share
    own_frequencies: Array | None = None  # of the waves that each regime has to itself

    @property
    def has_errors(self) -> bool:
        """Whether the model leaves anything to fit a season to."""
        return not self.problem.model.exact and self.problem.model.n_params > 0

    @property
    def has_few_cycles(self) -> bool:
        """Whether the longest season recurs so seldom that it could copy a break."""
        return bool(self.periods) and np.ptp(self.time) < MANY_CYCLES * max(self.periods)

    def with_season(self, season: Season | None) -> "TimeTerms":
        """Take a season out."""
        model = self.given.model
        n_absorbed = 0
        if season is not None:
            model = model.linearize().shifted(-season(self.time))
            n_absorbed = int(np.where(season.frequencies == 0.5, 1, 2).sum())
        if self.own_frequencies is not None:
            terms = waves(self.own_frequencies, self.time)
            model = model.linearize().with_regressors(terms[terms.any(1)], changing=True)
        if self.has_trend:
            model = with_trend(model.linearize(), self.time, self.changing.trend)
        if model is self.given.model:
            return self
        method = self.given.method.tuned(model)
        problem = replace(
            self.given, model=model, method=method, has_trend=self.has_trend, n_absorbed=n_absorbed
        )
        grows = season is not None and season.gain is not None
        cycles = [Cycle((self.time + 0.5) / period, grows) for period in self.periods]
        problem = replace(problem, cycles=cycles, recorded=self.given.model.linearize().series)
        return replace(self, problem=problem, season=season)

    def refitted(self, edges: Sequence[int]) -> "TimeTerms":
        """Return the terms with the season estimated again, beside these regimes."""
        if self.season is None:
            return self
        regression = self.unadjusted(self.problem.model.linearize())
        season = refit_season(self.season.frequencies, self.time, regression, edges)[0]
        season = self.growing(season, regression, edges)
        if season.gain is not None and not self.has_trend:
            season = season._replace(gain=season.gain._replace(last=self.time[-1]))
        return self.with_season(season)

    def growing(self, season: Season, regression: ErrorRegression, edges: Sequence[int]) -> Season:
        """Return the season in proportion to the level, if it is one series' and fits better so."""
        series = self.given.model.linearize().series
        if series is None or len(series) > 1 or self.changing.season:
            return season
        return with_gain(season, series[0], self.time, regression, edges)

    def unadjusted(self, model: AffineMoments) -> ErrorRegression:
        """Return a version of the bound model as a regression, with the season back in."""
        errors = model.own_errors()
        if self.season is not None:
            errors = errors + self.season(self.time)
        regression = replace(Projection.of(model).as_regression(), errors=errors)
        if (scales := model.row_scales) is None:
            return regression
        regressors = None if regression.regressors is None else regression.regressors / scales
        return replace(regression, design=regression.design / scales, regressors=regressors)


def check_time_options(noise: Any, trend: Any, season: Any) -> None:
    check_choice("noise", noise, ("auto", "independent"))
    if not isinstance(trend, bool | np.bool_):
        check_choice("trend, unless it is True or False,", trend, ("auto",))
    if isinstance(season, str):
        check_choice("season, unless it is a period or a list of them,", season, ("auto",))
    elif not all(is_number(period) and 2 <= period < np.inf for period in _as_list(season)):
        raise ValueError(
            "season must be None, 'auto', or one or more periods of at least 2 steps of the "
            f"clock, such as [7, 365.25] for daily data; got {season!r}."
        )


def add_time_terms(
    problem: BreakProblem, noise: Any, trend: Any, season: Any, changing: Changing | None = None
) -> TimeTerms:
    """Apply the options of the same names."""
    check_time_options(noise, trend, season)
    problem = replace(problem, independent=noise == "independent")
    sample = problem.sample
    steps = None
    time = sample.positions.astype(float)
    if sample.clock is not None and (trend or season is not None):
        steps = Steps.of(sample.clock, for_season=season is not None)
        time = steps(sample.clock)[sample.positions]
    elif trend or season is not None:
        _warn_of_uneven_dates(sample.labels)
    has_trend = bool(trend) and np.ptp(time) > 0
    terms = TimeTerms(problem, problem, steps, time, changing or Changing(), has_trend)
    terms = terms.with_season(None)
    is_auto = isinstance(season, str)
    if not is_auto:
        terms = replace(terms, periods=_usable_periods(_as_list(season), terms))
    terms = _with_fitted_season(terms, is_auto)
    if has_trend:
        terms = _with_trend_checked(terms, may_drop=trend == "auto")
    return _with_own_seasons(terms) if terms.changing.season else terms


def _with_trend_checked(terms: TimeTerms, may_drop: bool) -> TimeTerms:
    """Drop a trend that the data do not ask for, or else warn if it stands in for a break."""
    without = replace(terms, problem=terms.given, has_trend=False).with_season(terms.season)
    steps = steps_taken_for_trend(terms.problem, without.problem)
    if may_drop and (steps or not prefers_trend(without.problem.noise, terms.time)):
        return _with_fitted_season(without, False)
    if steps:
        warn(
            f"The trend may stand in for a break at {labels_at(terms.given.sample, steps)}, which "
            "fits better but cannot be proved beside it. Set trend='auto', or leave trend out.",
            DoubtfulBreakWarning,
        )
    return terms


def warn_if_season_changed(terms: TimeTerms, edges: Sequence[int]) -> None:
    """Warn if the regimes share a season that is not the same throughout. It has been refitted."""
    model = terms.problem.model.linearize()
    if terms.season is None or terms.changing.season or model.exact:
        return
    regression = replace(terms, season=None).unadjusted(without_outliers(model, edges))
    left = regression.left_by(edges)
    frequencies = changeable_frequencies(terms.season, terms.periods, terms.time)
    level = ErrorRegression(left, np.ones((1, len(terms.time))), 1)
    row = row_of_new_pattern(frequencies, terms.time, level)
    if row is not None:
        sample = terms.problem.sample
        date = format_label(sample.labels[sample.positions[row]])
        remedy = "Name 'season' in changing= to let it break"
        warn(
            f"The seasonal pattern changes near {date}, but all regimes share one season, so the "
            "breaks and the forecasts may be off. "
            f"{remedy if model.takes_regressors else 'Fit each series by itself'}, or take "
            "logarithms if the season grows with the level.",
            DoubtfulBreakWarning,
        )


def _as_list(season: Any) -> list[Any]:
    if season is None:
        return []
    return list(season) if np.iterable(season) else [season]


def _warn_of_uneven_dates(labels: pd.Index) -> None:
    """Warn if rows are about to be counted as steps, while their labels are dates with gaps."""
    clocks = [Clock.read(dates, "the index") for dates in possible_dates(labels)]
    in_order = [clock for clock in clocks if clock.order() is None]
    if in_order and not any(np.allclose(np.diff(Steps.of(each)(each)), 1) for each in in_order):
        warn(
            "The index looks like dates that are unevenly spaced, but it is not the clock, so the "
            "trend and the season count rows. Convert it with pandas.to_datetime, or set "
            "time='index'.",
            InputWarning,
        )


def _usable_periods(given: list[float], terms: TimeTerms) -> tuple[float, ...]:
    """Return the periods in steps, without those of which the sample has too few cycles."""
    time, steps = terms.time, terms.steps
    span = np.ptp(time) + 1
    periods = set()
    for period in given:
        readings = [period] if steps is None else steps.readings(period, time)
        if usable := [float(each) for each in readings if span >= 2 * each]:
            periods.add(_best_reading(usable, terms))
        else:
            warn(
                f"The sample spans {span:.0f} steps{'' if steps is None else f' of {steps}'}, "
                f"under two cycles of season={period:g}, so that season cannot be told from "
                "breaks and is left out. Add data, or check that the period is in steps of the "
                "clock.",
                ShortSampleWarning,
            )
    return tuple(sorted(periods))


def _best_reading(periods: list[float], terms: TimeTerms) -> float:
    """Return the period whose season fits best, by BIC."""
    if len(periods) == 1 or not terms.has_errors:
        return periods[0]
    time = terms.time
    regression = terms.unadjusted(without_outliers(terms.problem.model.linearize()))
    # A level for every few cycles stands in for the breaks, which are not known yet.
    edges = [*np.unique(time.searchsorted(time[0] + np.arange(0, np.ptp(time), 3 * max(periods))))]
    edges = [*edges[:: 1 + len(edges) // MANY_CYCLES], len(time)]
    regression = replace(regression, n_changing=min(regression.n_changing, 1))

    def cost(period: float) -> float:
        season = fit_season([period], time, regression, edges)
        left = refit_season(season.frequencies, time, regression, edges)[1]
        return log_squares(left) + season.effects.size * np.log(len(time))

    return min(periods, key=cost)


def _with_own_seasons(terms: TimeTerms) -> TimeTerms:
    """Move the waves that may break out of the shared season, and into the model."""
    if terms.season is None:
        return terms
    if not terms.given.model.linearize().takes_regressors:
        raise ValueError(
            "changing names 'season', which can break only in one series or one regression. Fit "
            "each series by itself, or add the season's terms to the moment function."
        )
    frequencies, effects = terms.season[:2]
    own = changeable_frequencies(terms.season, terms.periods, terms.time)
    is_shared = ~np.isclose(frequencies[:, None], own).any(1)
    shared = Season(frequencies[is_shared], effects[:, np.tile(is_shared, 2)])
    return replace(terms, own_frequencies=own).with_season(shared)


def _with_fitted_season(terms: TimeTerms, find: bool) -> TimeTerms:
    """Estimate the season and the breaks in turn, since each distorts the other."""
    if not (terms.periods or find) or not terms.has_errors:
        return terms
    model = without_outliers(_without_irregular_spikes(terms))
    edges = _first_edges(terms, terms.unadjusted(model))
    changes: list[Transition] = []
    for round_ in range(_MAX_ROUNDS):
        regression = terms.unadjusted(model)
        if find:
            if round_ == 1 and len(edges) > 2:  # the breaks may have bent the first guesses
                terms = replace(terms, periods=())
            terms = replace(terms, periods=more_periods(terms, regression, edges))
        if terms.periods:
            # Or the season would copy what a step leaves of each ramp.
            regression = sharpened_at(regression, edges, changes)
            season = fit_season(terms.periods, terms.time, regression, edges, smooth=not round_)
            terms = terms.with_season(terms.growing(season, regression, edges))
        elif terms.season is not None:
            terms = replace(terms, problem=terms.given, season=None).with_season(None)
        if round_ == _MAX_ROUNDS - 1:
            break
        found = _breaks_beside_season(terms, regression, is_first=not round_)
        if round_ and found == edges:
            break
        edges = found
        changes = terms.problem.noise.changes
        model = without_outliers(_without_irregular_spikes(terms), edges, ramps=changes)
    return terms


def _without_irregular_spikes(terms: TimeTerms) -> AffineMoments:
    """Return the bound model without its frequent spikes, unless the season may explain them."""
    model = terms.problem.model.linearize()
    bulk = without_frequent_spikes(model)
    if bulk is model or not terms.periods:
        return model
    season = fit_season(terms.periods, terms.time, terms.unadjusted(model), (0, model.n_rows))
    adjusted = terms.with_season(season).problem.model.linearize()
    return model if without_frequent_spikes(adjusted) is adjusted else bulk


def _first_edges(terms: TimeTerms, regression: ErrorRegression) -> tuple[int, ...]:
    """Return the ends of the large moves, which a season of few cycles would copy into each."""
    n = regression.n_rows
    if not terms.has_few_cycles:
        return 0, n
    moves = [move for errors in regression.errors for move in large_moves(errors, True)[0]]
    ends = (row for move in moves for row in (move.first, move.last))
    return _without_echoes(terms, sorted({0, *ends, n}), regression)


def _breaks_beside_season(
    terms: TimeTerms, regression: ErrorRegression, is_first: bool
) -> tuple[int, ...]:
    """Return the edges of the regimes with which to fit the season next."""
    noise, time = terms.problem.noise, terms.time
    if terms.season is None:
        return noise.edges
    # Only tested breaks count: a false one would bend the season into confirming it.
    search = unlimited_search(terms.problem, SearchOptions.alpha)
    edges = search.significant.edges
    # A season that was fitted with no break holds enough of one to put it in doubt, or of a huge
    # one to make it pass for wandering.
    if is_first and len(edges) == 2:
        edges = (0, *noise.near_misses, len(time))
        if not noise.near_misses and search.scorer.level_share < PERSISTENT_SHARE:
            edges = tuple(main_phases(terms.problem, noise.cuts, len(time)))
        edges = search.redate(Partition(edges)).edges
    return _without_echoes(terms, edges, regression) if terms.has_few_cycles else edges


def _without_echoes(
    terms: TimeTerms, edges: Sequence[int], regression: ErrorRegression
) -> tuple[int, ...]:
    frequencies = np.concatenate(harmonics(terms.periods, terms.time))
    gain = terms.season and terms.season.gain
    return without_echoes(
        edges, stretched(waves(frequencies, terms.time), terms.time, gain), regression
    )


def more_periods(
    terms: TimeTerms, regression: ErrorRegression, edges: Sequence[int]
) -> tuple[float, ...]:
    periods = terms.periods
    calendar = [] if terms.steps is None else terms.steps.calendar_periods()
    for _ in range(_MAX_PERIODS - len(periods)):
        errors = regression.errors
        if periods:
            # A season that grows would otherwise leave cycles on either side of its own.
            season = fit_season(periods, terms.time, regression, edges)
            errors = errors - terms.growing(season, regression, edges)(terms.time)
        left = replace(regression, errors=errors).left_by(edges)
        period = find_period(left, terms.time, [each for each in calendar if each not in periods])
        if period is None or period in periods:
            break
        # A season has the harmonics of any that divides it, if they are not too many to fit.
        periods = (*(each for each in periods if period % each or period > _HOLDS_ALL), period)
    return tuple(sorted(periods))
