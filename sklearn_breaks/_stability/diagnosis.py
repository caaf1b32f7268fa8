"""Telling a change in the parameters from a model that is wrong."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._calendar.time_terms import add_time_terms
from sklearn_breaks._gmm.hypothesis import HypothesisTest, tabulate
from sklearn_breaks._panel.problem import problem_by_period
from sklearn_breaks._search.finding import SearchResult, check_options, find_breaks
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.by_regime import RegimeTests
from sklearn_breaks._stability.one_break import OneBreakTest
from sklearn_breaks._stability.scorers import choose_scorer
from sklearn_breaks._stability.single_break import StabilityResult, candidate_splits, run_test
from sklearn_breaks._utils.options import check_between
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.summary import Reported, Summary, format_label, format_pvalue
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Reported):
    """The outcome of `diagnose`.

    Attributes
    ----------
    verdict : {"stable", "parameter change", "misspecified"}
    explanation : str
        The verdict in plain words, and the reason wherever a test below seems to contradict it.
    parameters : StabilityResult
        The test that the parameters are constant, against one break. The verdict rests on
        `BreakDetector`'s search instead, which allows for several.
    overidentifying : HypothesisTest or None
        The test of the overidentifying restrictions: within the estimated regimes if the
        parameters changed, and otherwise at every candidate date. None if the model is exactly
        identified.
    breakpoints : ndarray
        The positions of the breaks that were allowed for.
    regimes : DataFrame or None
        Each regime's own J test: its "first" and "last" dates, "rows", "statistic", "df",
        "p-value", and whether it "fails". If the restrictions fail with no change in the
        parameters, the regimes are the two sides of the date at which they change most. None if
        the model is stable or exactly identified.
    """

    verdict: str
    explanation: str
    parameters: StabilityResult
    overidentifying: HypothesisTest | None
    breakpoints: Array
    regimes: pd.DataFrame | None = None

    def summary(self) -> Summary:
        """Return the verdict and the tests behind it as a report."""
        tests: dict[str, HypothesisTest] = {"Parameters are constant": self.parameters}
        if self.overidentifying is not None:
            tests["Overidentifying restrictions hold"] = self.overidentifying
        tables = {"Tests": tabulate(tests)}
        if self.regimes is not None:
            tables["Each regime by itself"] = self.regimes
        return Summary("Diagnosis", {"Verdict": self.verdict}, tables, [self.explanation])


def diagnose(
    estimator: BaseEstimator | None,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    alpha: float = 0.05,
    trim: float | str = 0.15,
    noise: str = "auto",
    trend: bool | str = False,
    season: float | str | Sequence | None = None,
    time: Hashable = None,
    unit: Hashable = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Diagnosis:
    """Say whether a model is stable, has parameters that moved, or is wrong.

    A large shift in the parameters also upsets the overidentifying restrictions at every wrong
    date. So when the parameters moved, the restrictions are tested within the estimated
    regimes (Hall and Sen, 1999). Both tests allow for serial correlation.

    Parameters
    ----------
    estimator : regressor, classifier, GMM, GEL or None
        The model, which is not fitted or changed. None is least squares, or with no `y` the
        means of X's columns.
    X : array-like or DataFrame of shape (n_samples, n_features)
    y : array-like of shape (n_samples,), optional
    alpha : float, default=0.05
        The chance of calling a stable model anything else; the two tests share it.
    trim : float or "auto", default=0.15
        The shortest regime, as a share of the sample. With "auto" the breaks are those of
        `BreakDetector`, and the two tests that are returned use 0.15.
    noise, trend, season, time, unit, missing, n_jobs, verbose
        As in `stability_test`.

    Returns
    -------
    Diagnosis

    References
    ----------
    Hall, A. R. and Sen, A. (1999). Structural stability testing in models estimated by generalized
    method of moments. Journal of Business and Economic Statistics 17, 335-348.

    Examples
    --------
    >>> from sklearn_breaks import GMMRegressor, diagnose
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    >>> model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    >>> diagnose(model, X, y).verdict
    'parameter change'
    """
    check_between("alpha", alpha, 0, 1)
    problem = BreakProblem.bind(*read_for(estimator, X, y, time=time, missing=missing, unit=unit))
    problem = problem_by_period(problem, noise, by_unit=True)
    problem = add_time_terms(problem, noise, trend, season).problem
    options = SearchOptions(trim=trim)
    check_options(options)
    splits = candidate_splits(problem, problem.cuts(options.share))
    workers = Workers(n_jobs, verbose)
    test = OneBreakTest(problem, workers=workers)
    can_be_wrong = problem.model.n_moments > problem.model.n_params
    level = 1 - (1 - alpha) ** 0.5 if can_be_wrong else alpha
    parameters = run_test(test, splits)
    options = replace(options, alpha=level)
    found = find_breaks(choose_scorer(problem, options, workers), options)
    partition = found.partition
    breakpoints = problem.sample.position_of(list(partition.edges[1:-1]))
    dates = ", ".join(map(format_label, problem.sample.labels[breakpoints]))

    restrictions: HypothesisTest | None = None
    regimes = None
    if can_be_wrong and partition.n_breaks:
        regimes = RegimeTests(test, partition.segments, alpha)
        restrictions = regimes.total()
    elif can_be_wrong:
        restrictions = run_test(replace(test, hypothesis="overidentifying"), splits)
        if restrictions.pvalue < level:
            regimes = RegimeTests.around_change(test, splits, alpha)

    if regimes and restrictions and restrictions.pvalue < level:
        verdict = "misspecified"
        explanation = (
            "The moment conditions fail even when the parameters may change"
            f"{f' (at {dates})' if dates else ''}. {regimes.describe_failure()} Refitting by "
            "regime will not repair the model: look for an invalid instrument or a missing "
            "variable."
        )
    elif partition.n_breaks:
        verdict = "parameter change"
        explanation = f"The parameters changed at {dates}. Fit each regime by itself."
    else:
        verdict = "stable"
        explanation = "There is no evidence that the parameters changed."
        if parameters.pvalue < alpha:
            explanation = "No break was found in the parameters."
    if found.drift is not None:
        explanation += " But the model drifts, which no break describes."
    explanation += _reconcile(found, parameters, level, alpha)
    if verdict != "misspecified":
        explanation += _describe_restrictions(restrictions, regimes, level, alpha)
    table = None if regimes is None else regimes.table
    return Diagnosis(verdict, explanation, parameters, restrictions, breakpoints, table)


def _reconcile(found: SearchResult, test: StabilityResult, level: float, alpha: float) -> str:
    """Explain the test against one break, if at face value it contradicts the search."""
    pvalue = format_pvalue(test.pvalue)
    if found.partition.n_breaks and test.pvalue >= level:
        return (
            f" The table's test of constant parameters does not reject (p-value {pvalue}), but it "
            "allows for only one break. The verdict rests on a search for several, whose clearest "
            f"break has the p-value {format_pvalue(found.pvalues.min())}."
        )
    if found.partition.n_breaks or test.pvalue >= alpha:
        return ""
    if test.pvalue >= level:
        return f" The test of constant parameters{_above_level(test, level, alpha)}"
    return (
        f" The evidence is mixed: the table's test of constant parameters rejects (p-value "
        f"{pvalue}), with its peak at {format_label(test.break_date)}, but the verdict rests on "
        "the search for breaks, which confirms none. A small or gradual change is possible."
    )


def _describe_restrictions(
    test: HypothesisTest | None, regimes: RegimeTests | None, level: float, alpha: float
) -> str:
    """Say what is known of restrictions that were not rejected."""
    if test is None:
        return " The model is exactly identified, so misspecification cannot be tested."
    if regimes is not None and regimes.table["fails"].any():
        return (
            " Over all the regimes the moment conditions are not rejected, which decides the "
            "verdict, but they are in doubt in each regime that the table marks as failing."
        )
    if test.pvalue < alpha:
        return f" The test of the overidentifying restrictions{_above_level(test, level, alpha)}"
    return " The moment conditions show no other fault."


def _above_level(test: HypothesisTest, level: float, alpha: float) -> str:
    return (
        f" does not reject: the two tests share alpha={alpha:g}, so its p-value, "
        f"{format_pvalue(test.pvalue)}, would have to be below {level:.3g}."
    )
