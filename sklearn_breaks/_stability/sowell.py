"""Sowell's (1996) tests, which need only the fit to the whole sample."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_breaks import distributions
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._panel.problem import problem_by_period
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.functional import Functional
from sklearn_breaks._stability.paths import standardized_sums
from sklearn_breaks._stability.prior import DateWeights, check_distance, weigh_splits
from sklearn_breaks._stability.refits import Scan
from sklearn_breaks._stability.single_break import StabilityResult, describe_path
from sklearn_breaks._stability.statistics.base import HYPOTHESES, NULLS
from sklearn_breaks._utils.options import check_choice
from sklearn_breaks.distributions._processes import Term


def sowell_test(
    estimator: BaseEstimator | None,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    hypothesis: str = "parameters",
    statistic: str = "L",
    distance: float = np.inf,
    date_weights: DateWeights | None = None,
    time: Hashable = None,
    missing: str = "raise",
) -> StabilityResult:
    """Test the moments' partial sums for instability, with no refit and no trimming.

    Parameters
    ----------
    estimator : regressor, classifier, GMM, GEL or None
        The model, which is not fitted or changed. None is least squares, or with no `y` the
        means of X's columns.
    X : array-like or DataFrame of shape (n_samples, n_features)
    y : array-like of shape (n_samples,), optional
    hypothesis : {"parameters", "overidentifying", "all"}, default="parameters"
        These give Sowell's A statistics, his B statistics, and the total.
    statistic : {"L", "E"}, default="L"
        L is the path's mean, best against small changes. E, best against large ones, is the
        mean of ``exp(path / 2)``; it overflows easily, so its **logarithm** is reported.
    distance, date_weights, time, missing
        As in `stability_test`. A finite `distance` needs ``statistic="E"``.

    Returns
    -------
    StabilityResult

    References
    ----------
    Sowell, F. (1996). Tests for violations of moment conditions. Working paper, Carnegie Mellon
    University.

    Examples
    --------
    >>> from sklearn_breaks import GMMRegressor, sowell_test
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    >>> model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    >>> sowell_test(model, X, y).pvalue < 0.001
    True
    """
    check_choice("hypothesis", hypothesis, HYPOTHESES)
    check_choice("statistic", statistic, ("L", "E"))
    check_distance(distance, statistic == "E", "statistic='E'")
    kind, sample = read_for(estimator, X, y, time=time, missing=missing)
    problem = problem_by_period(BreakProblem.bind(kind, sample))
    model = problem.model
    if hypothesis != "parameters":
        problem.require_overidentified()
    if model.n_rows <= model.n_moments:
        raise ValueError(
            f"{model.n_rows} rows are too few for {model.n_moments} moments. Add rows."
        )
    splits = problem.sample.regime_starts()[1:-1]
    if not len(splits):
        raise ValueError("Every row has the same time, so nothing can change. Check the clock.")
    splits, weights = weigh_splits(problem.sample, splits, date_weights)
    functional = Functional("ave" if statistic == "L" else "exp", distance, weights)
    side, status = fit_whole(model, problem.method)
    status.require_ok("the whole sample", "Fit the estimator by itself to see why.")
    bridge, motion = standardized_sums(model, side, np.eye(model.n_params))
    if hypothesis == "overidentifying" or model.exact:
        bridge = bridge[:0]
    if hypothesis == "parameters" or model.exact:
        motion = motion[:0]
    path = (bridge**2).sum(0) + (motion**2).sum(0)
    # A step dummy cuts a bridge in two shorter ones, which together have the mean of one.
    n_bridges = min(
        len(bridge), Scan(model, problem.method, np.arange(1, model.n_rows)).changing_rank
    )
    df = n_bridges + len(motion)
    rows = np.arange(1, model.n_rows + 1) if weights is None else splits
    bridge_df = n_bridges if df else 1
    if functional.is_standard:
        family = distributions.sowell_l if statistic == "L" else distributions.sowell_log_e
        law = family(bridge_df, len(motion))
    else:
        fractions = np.minimum(rows, model.n_rows - 0.5) / model.n_rows
        terms = [Term("bridge", bridge_df), Term("motion", len(motion))]
        law = functional.weighted_law(terms, fractions)
    value = functional(path[rows - 1])
    symbol = "log E" if statistic == "E" else "L"
    suffix = {"parameters": "_A", "overidentifying": "_B", "all": ""}[hypothesis]
    return StabilityResult(
        name=f"Sowell's {symbol}{suffix} test",
        null=NULLS[hypothesis],
        statistic=value,
        pvalue=law.sf(value) if df else 1.0,
        df=df,
        law=law,
        functional=functional.name,
        **describe_path(problem, splits, path[splits - 1]),
    )
