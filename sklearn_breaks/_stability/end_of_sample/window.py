"""Tests for instability in a window too short for the usual limits (Andrews, 2002)."""

import math
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.moments.user_functions import RowFunction
from sklearn_breaks._gmm.solvers import Status
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._search.failures import Failures
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.end_of_sample.leave_out import downdate, refit
from sklearn_breaks._stability.end_of_sample.power import warn_if_powerless
from sklearn_breaks._stability.end_of_sample.result import NULL, EndOfSampleResult
from sklearn_breaks._stability.end_of_sample.short_windows import (
    moment_statistics,
    residual_statistics,
)
from sklearn_breaks._stability.end_of_sample.weighted import weighted_statistics
from sklearn_breaks._utils.options import check_between, check_choice, check_count
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.distributions._empirical import Empirical
from sklearn_breaks.exceptions import FailedCandidatesWarning, ShortSampleWarning

_WITHOUT_RESIDUALS = {"a": "a", "b": "b", "c": "a", "d": "b"}


def end_of_sample_test(
    estimator: BaseEstimator | None,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    window: int,
    start: Hashable = None,
    statistic: str = "S",
    variant: str = "d",
    weight: ArrayLike | RowFunction | None = None,
    alpha: float = 0.05,
    time: Hashable = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> EndOfSampleResult:
    """Test whether a model holds in a short window, as short as one row (Andrews, 2002).

    The window's statistic is ranked among those of all other windows of its length. The
    data must be stationary, but need not be normal, independent or homoskedastic.

    Parameters
    ----------
    estimator : regressor, classifier, GMM, GEL or None
        The model, which is not fitted or changed. None is least squares, or with no `y` the
        means of X's columns. The two regressors are estimated by least
        squares or 2SLS, whatever their options; `GMM` and `GEL` use their own method.
    X : array-like or DataFrame of shape (n_samples, n_features)
    y : array-like of shape (n_samples,), optional
    window : int
        The number of rows tested. Rows dropped as missing do not count.
    start : int or date, optional
        The window's first row; by default the window ends the sample. An integer is a
        position, unless `time` names a clock of numbers.
    statistic : {"S", "P"}, default="S"
        "S" looks at the part of the residuals that the regressors or instruments explain,
        and "P" at all of them. They are the same in a window with no more rows than moments.
        With `GMM` and `GEL`, "P" needs `ResidualMoments`.
    variant : {"d", "a", "b", "c"}, default="d"
        "a" and "c" use the fit to the other rows; "b" and "d" use the fit to all rows, and
        keep closer to `alpha`. "c" and "d" gain power from serial correlation in the errors.
        For a plain moment function "d" becomes "b" and "c" becomes "a". If there is no alarm
        and the variant has no power in this window, there is a warning.
    weight : array-like of shape (n_moments, n_moments) or callable, optional
        Makes the statistic ``A' W A``, where A is the window's sum of the moments and W this
        matrix, or what ``weight(theta, X, y)`` returns for the window's rows. A regression's
        moments are the residual times the constant, the exogenous columns and then the excluded
        instruments. "d" becomes "b" and "c" becomes "a".
    alpha : float, default=0.05
        The level of the result's `alarm`. A history too short to resolve it gets a warning.
    time : str or int, optional
        The column, or "index", that orders the rows. A date index does so by default.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out.
    n_jobs : int, optional
        Workers for the refits of `GMM` and `GEL`. The result does not depend on it.
    verbose : int, default=0
        Whether to show the progress of those refits.

    Returns
    -------
    EndOfSampleResult

    References
    ----------
    Andrews, D. W. K. (2002). End-of-sample instability tests. Cowles Foundation Discussion Paper
    1369.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import GMMRegressor, end_of_sample_test
    >>> rng = np.random.RandomState(0)
    >>> X = rng.normal(size=(200, 2))
    >>> y = X @ [1.0, -1.0] + rng.normal(size=200)
    >>> y[-3:] += 5
    >>> result = end_of_sample_test(GMMRegressor(), X, y, window=3)
    >>> result.alarm, result.start, len(result.reference)
    (True, 197, 195)
    """
    check_count("window", window, 1)
    check_choice("statistic", statistic, ("S", "P"))
    check_choice("variant", variant, _WITHOUT_RESIDUALS)
    check_between("alpha", alpha, 0, 1)
    kind, sample = read_for(estimator, X, y, time=time, missing=missing)
    if statistic == "P" and weight is not None:
        raise ValueError("weight is for statistic='S': 'P' sums no moments. Leave one of them out.")
    first = len(sample) - window if start is None else sample.row_at(start, "start")
    if start is not None and first + window > len(sample):
        raise ValueError(
            f"start={start!r} leaves {len(sample) - first} rows, fewer than window={window}. "
            "Start earlier, shorten the window, or leave start=None to test the last rows."
        )
    workers = Workers(n_jobs, verbose)
    problem = BreakProblem.bind(kind, sample)
    return run_window_test(
        kind, problem, first, int(window), alpha, workers, statistic, variant, weight
    )


def run_window_test(
    kind: ModelKind,
    problem: BreakProblem,
    first: int,
    size: int,
    alpha: float,
    workers: Workers,
    statistic: str = "S",
    variant: str = "d",
    weight: ArrayLike | RowFunction | None = None,
) -> EndOfSampleResult:
    """Test the `size` rows from row `first` on."""
    sample = problem.sample
    # Several classes or targets have a residual each, and are tested by their moments.
    is_flat = sample.y is None or sample.y.ndim < 2
    has_one_target = is_flat and (sample.classes is None or len(sample.classes) < 3)
    has_residuals = kind.has_residuals and (has_one_target or not sample.table.is_raw)
    if statistic == "P" and not has_residuals:
        raise ValueError(
            "statistic='P' is a sum of squared residuals, and a plain moment function has "
            "none. Declare the moments as ResidualMoments(residual, instruments), or use "
            "statistic='S'."
        )
    uses_residuals = has_residuals and weight is None
    if not uses_residuals:
        variant = _WITHOUT_RESIDUALS[variant]
    model = problem.model
    others = _other_windows(problem, first, size)
    project = statistic == "S" and 0 < model.n_moments < size
    starts = np.concatenate([[first], others])
    values = np.zeros(len(starts))
    status = np.zeros(len(starts), dtype=int)
    if not model.exact:
        whole, thetas, status = _estimate(kind, model, starts, size, variant, workers)
        with np.errstate(all="ignore"):
            if weight is not None:
                values = weighted_statistics(model, sample, thetas, starts, size, weight)
            elif uses_residuals:
                at = whole if variant in "cd" else None
                values = residual_statistics(
                    model, thetas, starts, size, project=project, whiten_at=at
                )
            else:
                values = moment_statistics(model, thetas, starts, size, whiten_at=whole)
    law = Empirical(_usable_reference(values, status, alpha))
    pvalue = law.sf(values[0])
    if pvalue > alpha:
        warn_if_powerless(model, first, size, variant)
    positions = sample.positions[first : first + size]
    return EndOfSampleResult(
        name=f"End-of-sample test {statistic}_{variant}",
        null=NULL,
        statistic=float(values[0]),
        pvalue=pvalue,
        df=model.n_moments if project or not uses_residuals else size,
        law=law,
        alarm=bool(pvalue <= alpha),
        alpha=alpha,
        variant=variant,
        reference=law.values,
        start=int(positions[0]),
        window=size,
        dates=sample.labels[positions],
        n_failed=len(others) - len(law.values),
        _has_residuals=has_residuals,
    )


def _other_windows(problem: BreakProblem, first: int, size: int) -> Array:
    """Return the first rows of the windows that do not overlap the one tested."""
    n = len(problem.sample)
    needed = problem.rows_needed
    if n - size < size + needed:
        longest = (n - needed) // 2
        remedy = f"Test at most {longest} rows at a time" if longest > 0 else "Use fewer columns"
        raise ValueError(
            f"A window of length {size} is too long for a history of {max(n - size, 0)}: the "
            f"history must hold a window as long and {needed} more rows to fit the model. "
            f"{remedy}, add history, or use stability_test for a long regime."
        )
    starts = np.concatenate([np.arange(first - size + 1), np.arange(first + size, n - size + 1)])
    edges = problem.sample.regime_starts()
    if first in edges:
        # The rows of a period may share a shock, which a window across two periods would dilute.
        starts = np.intersect1d(starts, edges, assume_unique=True)
    if not len(starts):
        raise ValueError(
            f"A window of {size} rows is too long for the history around it: neither the {first} "
            f"rows before it nor the {n - first - size} after it hold a window to compare it "
            "with. Shorten the window, or add history."
        )
    return starts


def _estimate(
    kind: ModelKind,
    model: MomentModel,
    starts: Array,
    size: int,
    variant: str,
    workers: Workers,
) -> tuple[Array, Array, Array]:
    """Return the whole sample's estimate, then each window's and its status."""
    history = np.ones(model.n_rows, dtype=bool)
    history[starts[0] : starts[0] + size] = False
    # The tested window is inside the fit that b and d use. Leaving out half of every other
    # window is the paper's correction for that.
    length = (size + 1) // 2 if variant in "bd" else size
    if model.regression is not None and (kind.refits_by_2sls or model.n_moments == model.n_params):
        whole = np.zeros(model.n_params)
        thetas = downdate(model.regression, history, starts[1:], length)
        status = np.zeros(len(starts), dtype=int)
    else:
        method = kind.method(model)
        remedy = "Raise max_iter, start nearer the solution or give bounds; for GEL, try GMM."
        side, outcome = fit_whole(model, method)
        outcome.require_ok("the whole sample", remedy)
        whole = side.theta[0]
        thetas, status = refit(model, method, history, starts[1:], length, workers)
        Status(status[0]).require_ok("the rows outside the window", remedy)
    if variant in "bd":
        thetas[0] = whole
    return whole, thetas, status


def _usable_reference(values: Array, status: Array, alpha: float) -> Array:
    """Return the other windows' statistics, less the failures, and warn if they are few."""
    if not np.isfinite(values[0]):
        raise ValueError(
            "The moments are not finite in the window at the estimate from the other rows. "
            "Check the window's data, or use variant='d', whose estimate includes them."
        )
    status = np.where(np.isfinite(values) | (status != Status.OK), status, Status.NOT_FINITE)[1:]
    reference = values[1:][status == Status.OK]
    failures = Failures()
    failures.add(status)
    if failures.n_failed:
        fault = f"In the reference windows, {failures.describe()}"
        if not len(reference):
            raise ValueError(f"{fault}. Raise max_iter, or add history.")
        warn(
            f"{fault} and were left out, which can make the p-value too small. A larger "
            "max_iter or a longer history may help.",
            FailedCandidatesWarning,
        )
    needed = math.ceil(1 / alpha - 1e-9)
    if len(reference) < needed:
        warn(
            f"The history is too short to resolve alpha={alpha:g}: that takes {needed} reference "
            f"windows, and it holds {len(reference)}, so false alarms are more frequent than "
            f"alpha. Add {needed - len(reference)} rows or more, or raise alpha.",
            ShortSampleWarning,
        )
    return reference
