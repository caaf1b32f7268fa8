"""Tests against one break, at a known or unknown date."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._calendar.changing import Changing
from sklearn_breaks._calendar.gaps import bridged
from sklearn_breaks._calendar.time_terms import add_time_terms
from sklearn_breaks._gmm.hypothesis import HypothesisTest
from sklearn_breaks._panel.problem import problem_by_period
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.failures import Failures
from sklearn_breaks._search.limits import warn_of_breaks_in_the_trim, warn_of_rare_errors
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.cross_check import warn_if_test_misses
from sklearn_breaks._stability.functional import Functional
from sklearn_breaks._stability.one_break import OneBreakTest
from sklearn_breaks._stability.prior import DateWeights, check_distance, weigh_splits
from sklearn_breaks._stability.statistics.base import NULLS, ONE_SIDE
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array, Columns, RandomState


@dataclass(frozen=True, repr=False, eq=False)
class StabilityResult(HypothesisTest):
    """The outcome of `stability_test` or `sowell_test`.

    It has the attributes and methods of `HypothesisTest`, and these.

    Attributes
    ----------
    path : Series
        The statistic at each candidate, indexed by the date or label of the first row after
        the split. NaN marks a candidate whose fit failed.
    candidates : ndarray
        The candidates' positions.
    breakpoint : int
        The position at which the path peaks. `BreakDetector` dates a break more precisely.
    break_date
        That row's date or label.
    functional : str
        How the statistic is made from the path.
    n_failed : int
        How many candidates were left out because a fit failed.
    n_bootstrap : int
        The number of draws behind the p-value, or 0 for the limit law.
    """

    path: pd.Series
    candidates: Array
    breakpoint: int
    break_date: Hashable
    functional: str
    n_failed: int = 0
    n_bootstrap: int = 0

    def _details(self) -> dict[str, str]:
        place = "Break tested" if len(self.candidates) == 1 else "Path peaks at"
        date = format_label(self.break_date)
        if date != str(self.breakpoint):
            date += f" (position {self.breakpoint})"
        facts = {place: date}
        if self.n_bootstrap:
            facts["Bootstrap draws"] = str(self.n_bootstrap)
        if self.n_failed:
            facts["Failed candidates"] = f"{self.n_failed} of {len(self.candidates)}"
        return facts


def describe_path(problem: BreakProblem, splits: Array, values: Array) -> dict[str, Any]:
    """Return the fields of a `StabilityResult` that put a path in the caller's terms."""
    candidates = problem.sample.position_of(splits)
    path = pd.Series(values, index=problem.sample.labels[candidates], name="statistic")
    peak = int(np.nanargmax(values))
    if np.isinf(values[peak]):  # as GEL's statistics are for a few rows around a large break
        infinite = np.flatnonzero(np.isinf(values))
        peak = int(infinite[len(infinite) // 2])
    return {
        "path": path,
        "candidates": candidates,
        "breakpoint": int(candidates[peak]),
        "break_date": path.index[peak],
    }


def draw_seed(random_state: RandomState, n_bootstrap: int) -> int:
    """Return the bootstrap's seed, leaving the generator alone when there is no bootstrap."""
    return int(check_random_state(random_state).randint(2**31 - 1)) if n_bootstrap else 0


def stability_test(
    estimator: BaseEstimator | None,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    hypothesis: str = "parameters",
    statistic: str = "auto",
    functional: str = "sup",
    distance: float = np.inf,
    date_weights: DateWeights | None = None,
    trim: float = 0.15,
    at: Hashable = None,
    changing: Columns = None,
    noise: str = "auto",
    trend: bool | str = False,
    season: float | str | Sequence | None = None,
    time: Hashable = None,
    unit: Hashable = None,
    missing: str = "raise",
    n_bootstrap: int = 0,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: int = 0,
) -> StabilityResult:
    """Test a model against one break.

    Parameters
    ----------
    estimator : regressor, classifier, GMM, GEL or None
        The model, which is not fitted or changed. None is least squares, or with no `y` the
        means of X's columns.
    X : array-like or DataFrame of shape (n_samples, n_features)
    y : array-like of shape (n_samples,), optional
    hypothesis : str, default="parameters"
        "parameters" tests that they are constant, "overidentifying" that those restrictions hold
        on both sides of the break, and "all" tests both. "overidentifying-before" and
        "overidentifying-after" test one side's restrictions. They say most with `at`, since
        otherwise that side grows to all but the trimmed end.
    statistic : str, default="auto"
        "auto" is `BreakDetector`'s test: a score statistic that allows for heteroskedasticity
        and serial correlation, or Hall and Sen's O with a HAC variance. "wald", "lm", "lr"
        and (for GMM) "lr-restricted" use the estimator's own variance or smoothing; for the
        overidentifying restrictions they are O, LM* and LR*. "implied" compares implied
        probabilities, and "implied-m1" and "implied-m2" divide by the unrestricted and the
        restricted ones. With ``hypothesis="all"``, "implied" is the squared partial sum of the
        whole sample's probabilities; the others add the two hypotheses' statistics.
        "lm-full" takes LM from the whole sample's fit, with no refits, and "lm-restricted" from
        the fit in which each side has its own weight; "lm" is the first for GMM, and the second
        for GEL.
    functional : {"sup", "ave", "exp"}, default="sup"
        The path's maximum, its mean, or the log of the mean of ``exp(path / 2)``.
    distance : float, default=inf
        For "exp": how large a break to have most power against, as its variance over that of its
        estimate. The path is multiplied by ``distance / (1 + distance)``. Near zero the test
        is "ave".
    date_weights : array-like, Series or callable, optional
        For "ave" and "exp": how likely each row is to be the first after the break, judged without
        looking at the data. Give a weight for each row, a Series indexed by date in which dates
        left out count as zero, or a function of the dates.
    trim : float, default=0.15
        The share of rows at each end in which no break is looked for.
    at : int or date, optional
        The first row after a known break; the statistic is then the path's value there. An
        integer is a position, unless `time` names a clock of numbers.
    changing : names or positions, optional
        What may change, as in `BreakDetector`; by default, all but the season.
    noise, trend, season
        As in `BreakDetector`, whose model of the noise "auto" shares. The trend's slope is one
        more parameter that may change.
    time : str or int, optional
        The column, or "index", that orders the rows. A date index does so by default.
    unit : str or int, optional
        The column or index level that names a panel's units, each of which has its own intercept.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out.
    n_bootstrap : int, default=0
        If positive, the p-value comes from this many block wild bootstrap draws.
    n_jobs : int, optional
        Workers for refits and draws. The result does not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the bootstrap.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    StabilityResult

    References
    ----------
    Andrews, D. W. K. (1993). Tests for parameter instability and structural change with unknown
    change point. Econometrica 61, 821-856. Corrigendum (2003), 71.

    Guay, A. and Lamarche, J.-F. (2007). The information content of implied probabilities to detect
    structural change. Preliminary version of 28 May.

    Hall, A. R., Li, Y., Orme, C. D. and Sinko, A. (2015). Testing for structural instability in
    moment restriction models: an info-metric approach. Econometric Reviews 34, 286-327.

    Examples
    --------
    >>> from sklearn_breaks import GMMRegressor, stability_test
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    >>> model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    >>> result = stability_test(model, X, y)
    >>> result.pvalue < 0.001, result.df
    (True, 2)
    """
    kind, sample = read_for(estimator, X, y, time=time, missing=missing, unit=unit)
    changing = Changing.read(changing, kind, sample.table, trend, season)
    problem = BreakProblem.bind(kind, sample, changing.parameters)
    problem = problem_by_period(problem, noise, by_unit=statistic == "auto" and not n_bootstrap)
    problem = add_time_terms(problem, noise, trend, season, changing).problem
    if statistic == "auto" and not n_bootstrap:
        problem = bridged(problem)
    workers = Workers(n_jobs, verbose)
    test = OneBreakTest(
        problem, hypothesis, statistic, Functional(functional), n_bootstrap, workers
    )
    seed = draw_seed(random_state, n_bootstrap)
    if hypothesis != "parameters":
        problem.require_overidentified()
    check_distance(distance, functional == "exp", "functional='exp'")
    if at is not None and date_weights is not None:
        raise ValueError("at= fixes the date, so date_weights has nothing to weigh. Give only one.")
    if date_weights is not None and functional == "sup":
        raise ValueError("A maximum takes no date_weights. Set functional='ave' or 'exp' too.")
    if hypothesis in ONE_SIDE and not problem.model.changing.all():
        raise ValueError(
            f"hypothesis={hypothesis!r} tests a side by itself, so the sides cannot share "
            "parameters. Leave changing out, or use hypothesis='overidentifying'."
        )
    if at is None:
        cuts = problem.cuts(trim)
        splits, weights = weigh_splits(
            problem.sample, candidate_splits(problem, cuts), date_weights
        )
        test = replace(test, functional=Functional(functional, distance, weights))
        result = run_test(test, splits, seed)
    else:
        splits = np.array([_known_split(problem, at)])
        result = run_test(replace(test, functional=Functional()), splits, seed)
        result = replace(result, name=f"{test.definition.name(hypothesis)} test at a known date")
    if hypothesis in ("parameters", "all") and problem.has_noise_model:
        warn_if_test_misses(problem, splits, result.pvalue)
        if test.is_default and at is None and date_weights is None:
            warn_of_breaks_in_the_trim(problem, cuts)
            warn_of_rare_errors(problem, cuts)
    return result


def _known_split(problem: BreakProblem, at: Hashable) -> int:
    rows = problem.given_sample
    if rows.row_at(at, "at") not in rows.regime_starts():
        raise ValueError(f"at={at!r} separates rows with the same timestamp. Give a date instead.")
    row = problem.sample.row_at(at, "at")
    n = len(problem.sample)
    needed = problem.rows_needed
    if not needed <= row <= n - needed:
        raise ValueError(
            f"at={at!r} leaves {row} {problem.steps} before the break and {n - row} after it, but "
            f"each side needs {needed}. For a break near either end, use end_of_sample_test."
        )
    return row


def candidate_splits(problem: BreakProblem, cuts: AllowedBreaks) -> Array:
    splits = cuts.between(0, cuts.n_rows)
    if not len(splits):
        raise ValueError(f"{problem.too_short(cuts)} Use fewer columns, or end_of_sample_test.")
    return splits


def run_test(test: OneBreakTest, splits: Array, seed: int = 0) -> StabilityResult:
    """Test the whole of the test's problem, and report the fits that failed."""
    outcome = test.run(test.cleaned().model, splits, seed)
    path = outcome.path
    failures = Failures()
    failures.add(path.status)
    if np.isnan(outcome.statistic):
        raise ValueError(
            f"{failures.describe()}, so there is no statistic. A very large break can cause this. "
            "Raise trim or max_iter, or use statistic='auto' or sowell_test."
        )
    if not path.df and not test.problem.model.exact:
        raise ValueError(
            "The test has no degrees of freedom: nothing that it tests can be estimated on both "
            "sides of any split, as with the coefficient of a step dummy or of a redundant column. "
            "Let other parameters change, or test another hypothesis."
        )
    failures.warn()
    return StabilityResult(
        name=f"{test.functional.name}-{test.definition.name(test.hypothesis)} test",
        null=NULLS[test.hypothesis],
        statistic=outcome.statistic,
        pvalue=outcome.pvalue,
        df=path.df + path.extra_df,
        law=outcome.law,
        functional=test.functional.name,
        n_failed=failures.n_failed,
        n_bootstrap=test.n_bootstrap,
        **describe_path(test.problem, splits, path.values),
    )
