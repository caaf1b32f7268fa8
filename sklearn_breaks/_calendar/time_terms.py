"""Adding a trend and a season to a bound model, for every test and search alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_breaks._calendar.gradual import prefers_trend
from sklearn_breaks._calendar.seasons import (
    Season,
    find_period,
    fit_season,
    recurrent_swings,
    refit_season,
)
from sklearn_breaks._calendar.steps import Steps
from sklearn_breaks._calendar.trend_model import with_trend
from sklearn_breaks._gmm.moments import AffineMoments
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.cleaning import without_outliers
from sklearn_breaks._search.finding import SearchResult
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks._search.searches.multiscale import unlimited_search
from sklearn_breaks._utils.options import check_choice, is_number
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import ShortSampleWarning, TrendWarning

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
    has_trend: bool = False
    periods: tuple[float, ...] = ()
    season: Season | None = None

    def with_season(self, season: Season | None, *, calm: bool = True) -> "TimeTerms":
        """Take a season out. For searching, `calm` also damps the phases that are unsettled."""
        model = self.given.model
        n_absorbed = 0
        if season is not None:
            model = model.linearize().shifted(-season(self.time))
            if calm:
                swings = recurrent_swings(model.own_errors(), self.time, max(self.periods))
                model = model.shifted(-swings)
            n_absorbed = int(np.where(season.frequencies == 0.5, 1, 2).sum())
        if self.has_trend:
            model = with_trend(model.linearize(), self.time)
        if model is self.given.model:
            return self
        method = self.given.method.tuned(model)
        problem = replace(
            self.given, model=model, method=method, has_trend=self.has_trend, n_absorbed=n_absorbed
        )
        return replace(self, problem=problem, season=season)

    def refitted(self, edges: Sequence[int]) -> "TimeTerms":
        """Return the terms with the season estimated again, beside these regimes."""
        if self.season is None:
            return self
        regression = self.unadjusted(
            self.with_season(self.season, calm=False).problem.model.linearize()
        )
        season = refit_season(self.season.frequencies, self.time, regression, edges)
        return self.with_season(season, calm=False)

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


def add_time_terms(problem: BreakProblem, noise: Any, trend: Any, season: Any) -> TimeTerms:
    """Apply the options of the same names."""
    check_time_options(noise, trend, season)
    problem = replace(problem, independent=noise == "independent")
    sample = problem.sample
    steps = None
    time = sample.positions.astype(float)
    if sample.clock is not None and (trend or season is not None):
        steps = Steps.of(sample.clock)
        time = steps(sample.clock)[sample.positions]
    plain = TimeTerms(problem, problem, steps, time)
    is_auto = isinstance(season, str)
    if not is_auto:
        plain = replace(plain, periods=_usable_periods(_as_list(season), steps, time))
    has_trend = bool(trend) and np.ptp(time) > 0
    terms = _with_fitted_season(replace(plain, has_trend=has_trend).with_season(None), is_auto)
    if has_trend and trend == "auto":
        without = replace(terms, problem=problem, has_trend=False).with_season(terms.season)
        if not prefers_trend(without.problem.noise, time):
            return _with_fitted_season(without, False)
    return terms


def warn_if_trending(terms: TimeTerms, found: SearchResult) -> None:
    """Warn if breaks that were found with no trend in the model may be the steps of one."""
    if found.is_doubtful() and prefers_trend(terms.problem.noise, terms.time):
        warn(
            "A trend explains these data at least as well as the breaks do, so they may be the "
            "steps of a gradual change. Set trend=True, or trend='auto', to find out.",
            TrendWarning,
        )


def _as_list(season: Any) -> list[Any]:
    if season is None:
        return []
    return list(season) if np.iterable(season) else [season]


def _usable_periods(given: list[float], steps: Steps | None, time: Array) -> tuple[float, ...]:
    periods = [float(period if steps is None else steps.period(period)) for period in given]
    span = np.ptp(time) + 1
    for period in periods:
        if span < 2 * period:
            warn(
                f"The sample spans {span:.0f} steps, under two cycles of season={period:g}, so "
                "that season cannot be told from breaks and is left out. Add data, or check that "
                "the period is in steps of the clock.",
                ShortSampleWarning,
            )
    return tuple(sorted({period for period in periods if span >= 2 * period}))


def _with_fitted_season(terms: TimeTerms, find: bool) -> TimeTerms:
    """Estimate the season and the breaks in turn, since each distorts the other."""
    if not (terms.periods or find) or terms.problem.model.exact or not terms.problem.model.n_params:
        return terms
    edges: tuple[int, ...] = (0, len(terms.time))
    model = without_outliers(terms.problem.model.linearize())
    for round_ in range(_MAX_ROUNDS):
        regression = terms.unadjusted(model)
        if find:
            terms = replace(terms, periods=_more_periods(terms, regression, edges))
        if terms.periods:
            season = fit_season(terms.periods, terms.time, regression, edges, smooth=not round_)
            terms = terms.with_season(season)
        if round_ == _MAX_ROUNDS - 1:
            break
        # Only tested breaks count: a false one would bend the season into confirming it.
        search = unlimited_search(terms.problem, SearchOptions.alpha)
        found = search.by_tests(max_count=len(terms.time)).partition.edges
        if round_ and found == edges:
            break
        edges = found
        raw = terms.with_season(terms.season, calm=False).problem.model.linearize()
        model = without_outliers(raw, edges)
    return terms


def _more_periods(
    terms: TimeTerms, regression: ErrorRegression, edges: Sequence[int]
) -> tuple[float, ...]:
    periods = terms.periods
    calendar = [] if terms.steps is None else terms.steps.calendar_periods()
    for _ in range(_MAX_PERIODS - len(periods)):
        errors = regression.errors
        if periods:
            errors = errors - fit_season(periods, terms.time, regression, edges)(terms.time)
        left = replace(regression, errors=errors).fit_shared(np.empty((0, len(terms.time))), edges)[
            1
        ]
        period = find_period(left, terms.time, [each for each in calendar if each not in periods])
        if period is None or period in periods:
            break
        # A season has the harmonics of any that divides it, if they are not too many to fit.
        periods = (*(each for each in periods if period % each or period > _HOLDS_ALL), period)
    return tuple(sorted(periods))
