"""Bai and Perron's (1998) tests against several breaks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_breaks import distributions
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._gmm.hypothesis import HypothesisTest
from sklearn_breaks._gmm.moments import RowWindows
from sklearn_breaks._gmm.solvers import Fit, FitBatch, GMMMethod, Method, Status
from sklearn_breaks._gmm.solvers.gmm import moments_by_regime
from sklearn_breaks._panel.problem import problem_by_period
from sklearn_breaks._search.allowed_breaks import count_breaks, too_many_breaks
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.scorer import SegmentScorer
from sklearn_breaks._search.searches.optimal import GlobalSearch
from sklearn_breaks._search.splitter import Partition
from sklearn_breaks._stability.refits import Scan
from sklearn_breaks._stability.scorers import RefitScorer
from sklearn_breaks._stability.split_fits import unrestricted_problems
from sklearn_breaks._utils.linalg import apply, psd_inverse, quadratic_form
from sklearn_breaks._utils.options import check_between, check_count
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.summary import Summary, format_label
from sklearn_breaks._utils.typing import Array, Columns
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.distributions import NullLaw
from sklearn_breaks.distributions._bai_perron import wd_weights
from sklearn_breaks.exceptions import ShortSampleWarning


@dataclass(frozen=True, repr=False, eq=False)
class MultipleBreakResult(HypothesisTest):
    """The outcome of `multiple_break_test`. Its own statistic and p-value are UDmax's.

    Attributes
    ----------
    sup_f : dict of int to HypothesisTest
        ``sup_f[k]`` tests no break against k.
    ud_max, wd_max : HypothesisTest
        No break against any number up to the maximum.
    sup_f_next : dict of int to HypothesisTest
        ``sup_f_next[l]`` tests l breaks against one more. It is absent where no regime is long
        enough to split.
    breakpoints : dict of int to ndarray
        The positions of the best k breaks.
    break_dates : dict of int to Index
        Their dates or labels.
    allows_serial_correlation : bool
        Whether the estimator has a HAC variance or smoothing. Without either, serially
        correlated errors make the p-values far too small.
    """

    sup_f: dict[int, HypothesisTest]
    ud_max: HypothesisTest
    wd_max: HypothesisTest
    sup_f_next: dict[int, HypothesisTest]
    breakpoints: dict[int, Array]
    break_dates: dict[int, pd.Index]
    allows_serial_correlation: bool

    def summary(self) -> Summary:
        """Return every test as a report."""
        tests = [*self.sup_f.values(), self.ud_max, self.wd_max, *self.sup_f_next.values()]
        table = pd.DataFrame(
            [(test.statistic, test.critical_value(), test.pvalue) for test in tests],
            index=[test.name for test in tests],
            columns=["statistic", "5% critical value", "p-value"],
        )
        dates = {k: ", ".join(map(format_label, found)) for k, found in self.break_dates.items()}
        tables = {
            "Tests": table,
            "Best dates for each number of breaks": pd.DataFrame({"dates": dates}),
        }
        caveat = (
            "The p-values assume serially uncorrelated errors. If they may be correlated, give "
            "the estimator cov='hac' or smoothing."
        )
        notes = [] if self.allows_serial_correlation else [caveat]
        facts = {"Changing parameters": str(self.df)}
        return Summary("Tests against several breaks", facts, tables, notes)


def multiple_break_test(
    estimator: BaseEstimator | None,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    max_breaks: int | None = None,
    trim: float = 0.15,
    alpha: float = 0.05,
    changing: Columns = None,
    time: Hashable = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> MultipleBreakResult:
    """Test no break against several, and each number of breaks against one more.

    The statistics are Wald statistics at the best dates, with the estimator's variance, divided
    by the number of breaks but not by the number of parameters.

    Parameters
    ----------
    estimator : GMMRegressor, GELRegressor, GMM, GEL or None
        The model, which is not fitted or changed. None is least squares, or with no `y` the
        means of X's columns.
    X : array-like or DataFrame of shape (n_samples, n_features)
    y : array-like of shape (n_samples,), optional
    max_breaks : int, optional
        The most breaks to consider. The default is five, or as many as `trim` allows.
    trim : float, default=0.15
        The shortest regime, as a share of the sample.
    alpha : float, default=0.05
        The level whose critical values weight WDmax.
    changing, time, missing, n_jobs, verbose
        As in `stability_test`.

    Returns
    -------
    MultipleBreakResult

    References
    ----------
    Bai, J. and Perron, P. (1998). Estimating and testing linear models with multiple structural
    changes. Econometrica 66, 47-78.

    Examples
    --------
    >>> from sklearn_breaks import GMMRegressor, multiple_break_test
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, _ = make_iv_breaks("two-equal", 300, random_state=0)
    >>> model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    >>> result = multiple_break_test(model, X, y, max_breaks=3)
    >>> result.ud_max.pvalue < 0.001, result.sup_f_next[1].pvalue < 0.001
    (True, True)
    """
    check_count("max_breaks", max_breaks, 1, optional=True)
    check_between("alpha", alpha, 0, 1)
    kind, sample = read_for(estimator, X, y, time=time, missing=missing)
    problem = problem_by_period(BreakProblem.bind(kind, sample, changing), keep_rows=True)
    cuts = problem.cuts(trim)
    # The limit laws take the share itself, which row counts only approximate.
    share = max(trim, problem.rows_needed / cuts.n_rows)
    capacity = min(cuts.capacity(), max(int(1 / share + 1e-9) - 1, 0))
    if capacity < (max_breaks or 1):
        raise ValueError(
            too_many_breaks("max_breaks", max_breaks or 1, capacity, cuts.min_size, problem.steps)
        )
    if problem.method.cov != "homoskedastic" and cuts.min_size < 5 * problem.model.n_moments:
        warn(
            f"Regimes of {cuts.min_size} {problem.steps} are too short to estimate the variance of "
            f"{problem.model.n_moments} moments, so the p-values are far too small. Raise trim, or "
            "use cov='homoskedastic' or BreakDetector's default test.",
            ShortSampleWarning,
        )
    counts = range(1, (max_breaks or min(capacity, 5)) + 1)
    scorer = RefitScorer(problem, cuts, SearchOptions(), Workers(n_jobs, verbose))
    optima = GlobalSearch(scorer, SearchOptions()).with_counts(counts)
    partitions = {k: found.partition for k, found in zip(counts, optima, strict=True)}
    rank = Scan(problem.model, problem.method, cuts.between(0, cuts.n_rows)).changing_rank
    df = max(rank, 1)

    def result(name: str, null: str, value: float, law: NullLaw) -> HypothesisTest:
        return HypothesisTest(name, null, value, law.sf(value), rank, law)

    sup_f = {}
    sup_f_next = {}
    for k, partition in partitions.items():
        value = _wald(problem, partition.edges) / k
        sup_f[k] = result(f"supF({k})", "no break", value, distributions.sup_f(df, k, share))
        splits = _one_more(scorer, partition) if k < counts[-1] else []
        if splits:
            law = distributions.sup_f_next(df, k, share)
            sup_f_next[k] = result(f"supF({k + 1}|{k})", count_breaks(k), max(splits), law)
    scorer.failures.warn()
    values = np.array([test.statistic for test in sup_f.values()])
    ud_max = result(
        "UDmax", "no break", float(values.max()), distributions.ud_max(df, counts[-1], share)
    )
    weighted = float((values * wd_weights(df, counts[-1], share, alpha)).max())
    wd_max = result(
        "WDmax", "no break", weighted, distributions.wd_max(df, counts[-1], share, alpha=alpha)
    )
    positions = {k: problem.sample.position_of(list(p.edges[1:-1])) for k, p in partitions.items()}
    dates = {k: problem.sample.labels[found] for k, found in positions.items()}
    return MultipleBreakResult(
        **vars(ud_max),
        sup_f=sup_f,
        ud_max=ud_max,
        wd_max=wd_max,
        sup_f_next=sup_f_next,
        breakpoints=positions,
        break_dates=dates,
        allows_serial_correlation=kind.uses_time_order,
    )


def _one_more(scorer: SegmentScorer, partition: Partition) -> list[float]:
    """Return the Wald statistic of the best split of each regime that has one."""
    found = []
    for start, stop in partition.segments:
        if best := scorer.splitter.best(partition, (start, stop)):
            inner = replace(scorer.problem, model=scorer.problem.segment(start, stop))
            found.append(_wald(inner, (0, best.split - start, stop - start)))
    return found


def _wald(problem: BreakProblem, edges: tuple[int, ...]) -> float:
    """Return the Wald statistic that the regimes' parameters are equal."""
    model = problem.model
    if model.exact:
        return 0.0
    batches = unrestricted_problems(problem.regimes(edges), problem.method)
    fit = Fit.join([_tuned_on_regimes(problem.method, batch).fit(batch) for batch in batches])
    remedy = "Raise trim or max_iter, or lower max_breaks."
    Status(fit.status[0]).require_ok(f"a regime between rows {edges}", remedy)
    # It is the distance from the regimes' estimates to the nearest common one.
    informations = np.vstack([side.information() for side in fit.sides])
    gaps = np.vstack(fit.thetas) - fit.thetas[0]
    common = psd_inverse(informations.sum(0), 1e-15)[0] @ apply(informations, gaps).sum(0)
    wald = quadratic_form(gaps - common, informations).sum()
    if problem.method.cov != "homoskedastic":  # which has Bai and Perron's factor built in
        wald *= 1 - sum(batch.shape[1] for batch in batches) / model.n_rows
    return float(wald)


def _tuned_on_regimes(method: Method, batch: FitBatch[RowWindows]) -> Method:
    """Return the method with its bandwidth from the regimes' own errors, which hold no break."""
    thetas = batch.thetas(GMMMethod().solve(batch).point)
    return method.tuned_on(moments_by_regime(batch, thetas))
