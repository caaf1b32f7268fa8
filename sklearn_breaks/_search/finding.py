"""From a scorer and the options to the breaks, their p-values and their intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sklearn_breaks._search.allowed_breaks import count_breaks, too_many_breaks
from sklearn_breaks._search.drifting import Drift, find_drift, warn_of_drift
from sklearn_breaks._search.information import CRITERIA, information
from sklearn_breaks._search.intervals import (
    DateInterval,
    FixedInterval,
    IntervalUnion,
    bai_intervals,
)
from sklearn_breaks._search.limits import (
    UNASKED_LEVEL,
    excluded_dates,
    outlying_ends,
    warn_if_forward_filled,
    warn_of_excluded_dates,
    warn_of_unproven_breaks,
)
from sklearn_breaks._search.multiscale_scorer import MultiscaleScorer
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.phases import main_phases
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.scorer import SegmentScorer, SegmentTest
from sklearn_breaks._search.searches import SEARCHES
from sklearn_breaks._search.searches.base import Search, Segmentation
from sklearn_breaks._search.searches.multiscale import MultiscaleSearch, unlimited_search
from sklearn_breaks._search.splitter import Partition, Segment, break_gains
from sklearn_breaks._utils.options import check_between, check_choice, check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import BreakLimitWarning, ShortSampleWarning

# An information criterion compares this many counts unless max_breaks says otherwise.
_MAX_COMPARED = 50


@dataclass(frozen=True)
class SearchResult:
    """The breaks, and the evidence for them. Rows are those of the problem."""

    search: str  # the name of the one that ran
    partition: Partition
    intervals: list[DateInterval]  # of each break's date
    pvalues: Array
    tests: Mapping[Segment, SegmentTest]  # every segment tested, in order
    criterion_values: Array | None  # for 0, 1, 2... breaks
    is_optimal: bool
    min_size: int
    n_failed: int
    any_break: Callable[[], float]  # the p-value of no break at all; NaN if none would fit
    drift: Drift | None = None


DATING_STATISTICS = ("difference", "exhaustive", "wald", "lm", "linearized")


def check_options(options: SearchOptions) -> None:
    """Raise for the faults that show without the data."""
    check_count("n_breaks", options.n_breaks, 0, optional=True)
    check_count("max_breaks", options.max_breaks, 0, optional=True)
    check_count("n_bootstrap", options.n_bootstrap, 0)
    check_choice("search", options.search, ("auto", *SEARCHES))
    if options.search == "multiscale" and not options.has_default_test:
        raise ValueError(
            "search='multiscale' has its own tests, so it takes no other criterion, statistic or "
            "n_bootstrap. Use search='auto', which chooses a search that does."
        )
    check_choice("criterion", options.criterion, ("test", "size", *CRITERIA))
    check_choice("dating", options.dating, DATING_STATISTICS)
    if isinstance(options.trim, str):
        check_choice("trim, unless it is a share of the sample,", options.trim, ("auto",))
    check_between("alpha", options.alpha, 0, 1)
    if options.n_breaks is None and options.criterion == "test":
        _check_resolution(options.n_bootstrap, options.alpha)
    elif options.max_breaks is not None and (options.n_breaks or 0) > options.max_breaks:
        raise ValueError("n_breaks exceeds max_breaks. Give only one of them.")


def _check_resolution(n_bootstrap: int, alpha: float) -> None:
    if n_bootstrap and 1 / (n_bootstrap + 1) >= alpha:
        raise ValueError(
            f"n_bootstrap={n_bootstrap} can never give a p-value below alpha={alpha}. Use at least "
            f"{int(np.ceil(1 / alpha))} draws, and several times that to find several breaks."
        )


def find_breaks(scorer: SegmentScorer, options: SearchOptions) -> SearchResult:
    """Run the search that the options name. They must have passed `check_options`.

    Any other search is checked against the default one with no limits, for warnings and intervals.
    """
    # A scorer with no model of the noise, such as a short panel's, has the sequential search.
    name = scorer.default_search if options.search in ("auto", "multiscale") else options.search
    search = SEARCHES[name](scorer, options)
    found = _run(search, name)
    problem, cuts, partition = scorer.problem, scorer.cuts, found.partition
    if not problem.has_noise_model:
        profiles = map(scorer.profile, partition.neighbourhoods, partition.edges[1:])
        return replace(found, intervals=list(filter(None, profiles)))
    unlimited = search
    if options.has_limit or not isinstance(unlimited, MultiscaleSearch):
        unlimited = unlimited_search(problem, UNASKED_LEVEL)
    excluded = []
    if options.has_limit and options.n_breaks != 0 and cuts.capacity():
        excluded = excluded_dates(unlimited, partition, cuts, options.alpha)
    if excluded:
        warn_of_excluded_dates(problem, excluded, cuts.min_size, _remedy_for_limit(options))
    elif outlying_rows := outlying_ends(problem.noise):
        remedy = "It may also be outliers: add rows, or use end_of_sample_test."
        warn_of_excluded_dates(problem, outlying_rows, cuts.min_size, remedy)
    drift = find_drift(problem, partition.edges)
    if drift is not None and unlimited is not search:
        # A break that the settings kept out has a warning of its own, and is not drift.
        edges = unlimited.significant.edges
        drift = drift if find_drift(problem, edges) else None
    if options.n_breaks is None and options.max_breaks is None and options.criterion != "size":
        if not options.has_limit:
            warn_of_unproven_breaks(unlimited.scorer, partition, drift is not None)
        if partition.n_breaks:
            warn_if_forward_filled(problem.noise)
        if drift is not None:
            warn_of_drift(problem, drift, partition.n_breaks)
    # A variance of the user's choice keeps the intervals that Bai (1997) defines for it.
    is_robust = problem.method.cov == "robust" and isinstance(scorer, MultiscaleScorer)
    profiled = problem.has_trend or problem.steps != "rows" or is_robust
    intervals = date_intervals(problem, partition, unlimited.scorer, excluded, profiled)
    return replace(found, intervals=intervals, drift=drift)


def date_intervals(
    problem: BreakProblem,
    partition: Partition,
    scorer: MultiscaleScorer,
    excluded: list[int],
    profiled: bool,
) -> list[DateInterval]:
    """Return each break's interval: Bai's, widened to its profile's if `profiled`.

    A break that a limit may have kept from one of the `excluded` places reaches that place too.
    """
    dates = partition.edges[1:-1]
    if not dates:
        return []
    # Dates by generalised least squares are closer than Bai's limit for least squares allows.
    is_whitened = profiled and scorer.dates_by_whitening and scorer.noise.is_dependent
    bai = [] if is_whitened else bai_intervals(problem, partition.edges)
    stretches: list[list[DateInterval]] = [[] for _ in dates]
    for place in excluded:
        nearest = int(np.abs(np.subtract(dates, place)).argmin())
        stretches[nearest].append(FixedInterval(place - dates[nearest]))
    intervals: list[DateInterval] = []
    for index, segment in enumerate(partition.neighbourhoods):
        parts: list[DateInterval] = [*bai[index : index + 1], *stretches[index]]
        if dates[index] in scorer.settled or (
            (profiled or stretches[index]) and problem.model.is_affine
        ):
            parts += filter(None, [scorer.profile(segment, dates[index])])
        intervals.append(IntervalUnion(tuple(parts)) if parts else FixedInterval(0))
    return intervals


def _run(search: Search, name: str) -> SearchResult:
    """Return what the search finds, as yet without intervals."""
    cuts = search.scorer.cuts
    criterion_values = None
    if search.options.n_breaks is not None:
        found = _with_count(search, search.options.n_breaks)
    elif not cuts.capacity():
        warn(f"{search.scorer.problem.too_short(cuts)} No break is reported.", ShortSampleWarning)
        found = Segmentation(search.scorer.splitter.whole())
    else:
        found, criterion_values = _count_and_date(search)

    tested_in = found.tested_in or found.partition.neighbourhoods
    pvalues = np.array([search.scorer.pvalue(segment) for segment in tested_in])
    search.scorer.failures.warn()
    return SearchResult(
        search=name,
        partition=found.partition,
        intervals=[],
        pvalues=pvalues,
        tests=dict(search.scorer.tests),
        criterion_values=criterion_values,
        is_optimal=found.is_optimal,
        min_size=search.scorer.splitter.cuts.min_size,
        n_failed=search.scorer.failures.n_failed,
        any_break=partial(_pvalue_of_no_break, search, pvalues),
    )


def _pvalue_of_no_break(search: Search, pvalues: Array) -> float:
    """Return the whole sample's p-value, or that of a break which its neighbours hid from it."""
    cuts = search.scorer.splitter.cuts
    if not cuts.capacity():
        return np.nan
    # A segment that the data chose is one of fewer than n**2.
    chosen = pvalues * cuts.n_rows**2
    return float(np.nanmin([1.0, search.pvalue_of_whole(), *chosen]))


def _remedy_for_limit(options: SearchOptions) -> str:
    if options.allows_short_regimes:
        return "Lower trim or min_size, or leave them at their defaults, which set no limit."
    return "Lower trim or min_size, or use the default search, criterion and statistic."


def _with_count(search: Search, n_breaks: int) -> Segmentation:
    cuts = search.scorer.limits(search.options)
    if n_breaks > cuts.capacity():
        steps = (
            search.scorer.problem.steps
            if cuts.n_rows == search.scorer.splitter.cuts.n_rows
            else "rows"
        )
        raise ValueError(
            too_many_breaks("n_breaks", n_breaks, cuts.capacity(), cuts.min_size, steps)
        )
    found = search.with_count(n_breaks)
    if found.partition.n_breaks < n_breaks:
        failures = search.scorer.failures
        remedy = f": {failures.describe()}. Raise max_iter, or use dating='linearized'."
        raise ValueError(
            f"Only {found.partition.n_breaks} of {n_breaks} breaks "
            f"could be dated{remedy if failures.n_failed else '. Use another search.'}"
        )
    return found


def _count_and_date(search: Search) -> tuple[Segmentation, Array | None]:
    """Return the breaks, and the information criterion of each count if one chose them."""
    options = search.options
    capacity = search.scorer.splitter.cuts.capacity()
    max_count = capacity
    if options.max_breaks is not None:
        max_count = min(capacity, options.max_breaks)
    elif options.criterion in CRITERIA:
        max_count = min(capacity, _MAX_COMPARED)

    values = None
    if options.criterion == "test":
        found = search.by_tests(max_count)
    elif options.criterion == "size":
        edges = main_phases(search.scorer.problem, search.scorer.splitter.cuts, max_count)
        ranks = np.argsort(-break_gains(search.scorer.problem.segment_cost, edges)).argsort()
        found = Segmentation(Partition(edges, tuple(ranks.tolist())))
    else:
        rivals = search.for_each_count(max_count)
        fits = search.scorer.problem.segment_cost
        values = np.array([information(fits, each.partition, options.criterion) for each in rivals])
        found = rivals[int(values.argmin())]

    if 0 < found.partition.n_breaks == max_count and (options.has_limit or max_count < capacity):
        remedy = "lower trim or min_size" if max_count == capacity else "raise max_breaks"
        warn(
            f"Found {count_breaks(max_count)}, the most that the settings allow. There may be "
            f"more, or the change may be gradual: {remedy} to find out.",
            BreakLimitWarning,
        )
    return found, values
