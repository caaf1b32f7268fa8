"""A clear cycle in the noise that no option names, which is taken out for the search alone."""

from dataclasses import replace

import numpy as np

from sklearn_breaks._calendar.changing import Changing
from sklearn_breaks._calendar.periods import MIN_CYCLES, find_period
from sklearn_breaks._calendar.seasons import (
    fit_season,
    refit_season,
)
from sklearn_breaks._calendar.time_terms import TimeTerms, more_periods
from sklearn_breaks._noise.regression import ErrorRegression, log_squares
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._utils.typing import Array

_LONGEST_STAIR = 200  # rows; longer steps fit a wave so badly that the pilot prefers persistence


def without_unnamed_season(problem: BreakProblem) -> BreakProblem:
    """Return the problem less any clear cycle in its noise, which would hide breaks.

    Such a season counts rows, as the noise does. It serves the search, and no prediction.
    """
    if problem.cycles or not problem.has_noise_model or not problem.model.is_affine:
        return problem
    noise = problem.noise
    if noise.is_absent or noise.linear.series is None or not noise.linear.may_have_outliers:
        return problem
    rows = np.arange(len(problem.sample), dtype=float)
    errors = np.array([each.errors for each in noise.series])
    edges = noise.edges
    if period := _period_of_steps(noise.regression, errors, len(noise.changes)):
        edges = (0, len(rows))
    elif any(each.order > 1 for each in noise.whiteners):
        period = find_period(errors, rows, ())
    if period is None:
        return problem
    terms = TimeTerms(problem, problem, None, rows, Changing(), periods=(period,))
    regression = terms.unadjusted(noise.linear)
    terms = replace(terms, periods=more_periods(terms, regression, edges))
    season = fit_season(terms.periods, rows, regression, edges)
    adjusted = terms.with_season(terms.growing(season, regression, edges)).problem
    return replace(adjusted, has_trend=problem.has_trend)


def _period_of_steps(regression: ErrorRegression, errors: Array, n_breaks: int) -> float | None:
    """Return the period of a wave that fits as well, by AIC, as regimes which leave `errors`."""
    rows = np.arange(regression.n_rows, dtype=float)
    if n_breaks < max(2 * MIN_CYCLES, len(rows) / _LONGEST_STAIR):
        return None
    if (period := find_period(regression.errors, rows, ())) is None:
        return None
    left = refit_season(np.array([1 / period]), rows, regression, (0, len(rows)))[1]
    return period if log_squares(left) < log_squares(errors) + 2 * (n_breaks + 2) else None
