"""From a bound model and a detector's options to its breaks, whichever the search."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sklearn_breaks._options import check_between, check_choice, check_count
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks, count_breaks, too_many_breaks
from sklearn_breaks._scans.bound_model import BoundModel
from sklearn_breaks._scans.one_break import OneBreakTest
from sklearn_breaks._scans.splitter import Partition, Segment
from sklearn_breaks._segmentation.gradual import has_doubtful_step
from sklearn_breaks._segmentation.information import CRITERIA, information
from sklearn_breaks._segmentation.intervals import Reach
from sklearn_breaks._segmentation.limits import (
    free_search,
    held_places,
    warn_of_held_places,
    warn_of_unproven_breaks,
)
from sklearn_breaks._segmentation.options import SearchOptions
from sklearn_breaks._segmentation.profiles import date_reaches, short_panel_reaches
from sklearn_breaks._segmentation.scanner import DATING_STATISTICS, SegmentScanner
from sklearn_breaks._segmentation.searches import SEARCHES
from sklearn_breaks._segmentation.searches.base import Found, Search, SegmentTest
from sklearn_breaks._segmentation.searches.multiscale import MultiscaleSearch, long_regimes
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import BreakLimitWarning, ShortSampleWarning

# An information criterion compares this many counts unless max_breaks says otherwise.
_MOST_COMPARED = 50


@dataclass(frozen=True)
class SearchResult:
    """The breaks, and the evidence for them. Rows are those of the bound model."""

    partition: Partition
    reaches: list[Reach]  # of each break's interval
    pvalues: Array
    tests: Mapping[Segment, SegmentTest]  # every segment tested, in order
    criterion_values: Array | None  # for 0, 1, 2... breaks
    is_optimal: bool
    min_size: int
    n_failed: int
    any_break: Callable[[], float]  # the p-value of no break at all; NaN if none would fit
    is_doubtful: Callable[[], bool] = lambda: False  # whether some break may be a gradual change


def check_options(options: SearchOptions) -> None:
    """Raise for the faults that show without the data."""
    check_count("n_breaks", options.n_breaks, 0, optional=True)
    check_count("max_breaks", options.max_breaks, 0, optional=True)
    check_count("n_bootstrap", options.n_bootstrap, 0)
    check_choice("search", options.search, SEARCHES)
    check_choice("criterion", options.criterion, ("test", *CRITERIA))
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


def find_breaks(
    bound: BoundModel, options: SearchOptions, workers: Workers, seed: int = 0
) -> SearchResult:
    """Run the search that the options name. They must have passed `check_options`."""
    if bound.model.short_panel is not None:
        return _find_in_short_panel(bound, options, workers)
    cuts = bound.cuts(options.share, options.min_size) if options.has_limit else bound.noise.cuts
    if options.is_default_search:
        bound = bound.without_outliers()
    has_short_regimes = not options.has_limit or cuts.min_size < long_regimes(cuts).min_size
    is_multiscale = options.is_default_search and has_short_regimes
    search: Search
    if is_multiscale:
        free = search = MultiscaleSearch.of(bound, options, cuts, workers)
    else:
        test = OneBreakTest(
            bound.method, "parameters", options.statistic, "sup", options.n_bootstrap
        )
        scanner = SegmentScanner(bound, cuts, test, workers, dating=options.dating, seed=seed)
        search = SEARCHES[options.search](scanner, options)
    if options.has_limit:
        free = free_search(bound)

    found = _run(search, cuts)
    held = []
    if options.has_limit and options.n_breaks != 0 and cuts.capacity():
        held = held_places(free, found.partition, cuts, options.alpha)
    if held:
        warn_of_held_places(bound, held, cuts.min_size, _remedy_for_limit(options))
    elif strays := bound.noise.stray_ends():
        remedy = "It may also be outliers: add rows, or use end_of_sample_test."
        warn_of_held_places(bound, strays, cuts.min_size, remedy)
    if not options.has_limit and options.n_breaks is None and options.max_breaks is None:
        warn_of_unproven_breaks(free, found.partition)
    # A variance of the user's choice keeps the intervals that Bai (1997) defines for it.
    is_robust = bound.method.cov == "robust"
    profiled = bound.has_trend or bound.periods is not None or (is_multiscale and is_robust)
    reaches = date_reaches(bound, found.partition, free.any_scale, held, profiled)
    is_doubtful = partial(has_doubtful_step, free.any_scale, found.partition)
    return replace(found, reaches=reaches, is_doubtful=is_doubtful)


def _find_in_short_panel(
    bound: BoundModel, options: SearchOptions, workers: Workers
) -> SearchResult:
    """Search a panel whose test needs no model of the noise, and allows regimes of any length."""
    free = replace(bound.cuts(options.share), min_size=bound.rows_needed)
    cuts = bound.cuts(options.share, options.min_size) if options.has_limit else free
    scanner = SegmentScanner(bound, cuts, OneBreakTest(bound.method), workers)
    found = _run(SEARCHES[options.search](scanner, options), cuts)
    reaches = short_panel_reaches(bound, found.partition)
    return replace(found, reaches=reaches)


def _run(search: Search, cuts: AllowedBreaks) -> SearchResult:
    """Return what the search finds, as yet without intervals."""
    criterion_values = None
    if search.options.n_breaks is not None:
        found = _with_count(search, search.options.n_breaks)
    elif not cuts.capacity():
        warn(f"{search.scanner.bound.too_short(cuts)} No break is reported.", ShortSampleWarning)
        found = Found(search.scanner.splitter.whole())
    else:
        found, criterion_values = _count_and_date(search)

    tested_in = found.tested_in or found.partition.neighbourhoods
    pvalues = np.array([search.pvalue(segment) for segment in tested_in])
    search.scanner.failures.warn()
    return SearchResult(
        partition=found.partition,
        reaches=[],
        pvalues=pvalues,
        tests=dict(search.tests),
        criterion_values=criterion_values,
        is_optimal=found.is_optimal,
        min_size=search.cuts.min_size,
        n_failed=search.scanner.failures.n_failed,
        any_break=partial(_pvalue_of_no_break, search, pvalues),
    )


def _pvalue_of_no_break(search: Search, pvalues: Array) -> float:
    """Return the whole sample's p-value, or that of a break which its neighbours hid from it."""
    cuts = search.cuts
    if not cuts.capacity():
        return np.nan
    # A segment that the data chose is one of fewer than n**2.
    chosen = pvalues * cuts.n_rows**2
    return float(np.nanmin([1.0, search.pvalue_of_whole(), *chosen]))


def _remedy_for_limit(options: SearchOptions) -> str:
    if options.is_default_search:
        return "Lower trim or min_size, or leave them at their defaults, which set no limit."
    return "Lower trim or min_size, or use the default search, criterion and statistic."


def _with_count(search: Search, n_breaks: int) -> Found:
    cuts = search.limits
    if n_breaks > cuts.capacity():
        steps = search.scanner.bound.steps if cuts.n_rows == search.cuts.n_rows else "rows"
        raise ValueError(
            too_many_breaks("n_breaks", n_breaks, cuts.capacity(), cuts.min_size, steps)
        )
    found = search.with_count(n_breaks)
    if found.partition.n_breaks < n_breaks:
        raise ValueError(
            f"Only {found.partition.n_breaks} of {n_breaks} breaks could be dated: "
            f"{search.scanner.failures.describe()}. Raise max_iter, or use dating='linearized'."
        )
    return found


def _count_and_date(search: Search) -> tuple[Found, Array | None]:
    """Return the breaks, and the information criterion of each count if one chose them."""
    options = search.options
    capacity = search.cuts.capacity()
    most = capacity
    if options.max_breaks is not None:
        most = min(capacity, options.max_breaks)
    elif options.criterion != "test":
        most = min(capacity, _MOST_COMPARED)

    values = None
    if options.criterion == "test":
        found = search.by_tests(most)
    else:
        rivals = search.for_each_count(most)
        fits = search.scanner.criterion
        values = np.array([information(fits, each.partition, options.criterion) for each in rivals])
        found = rivals[int(values.argmin())]

    if 0 < found.partition.n_breaks == most and (options.has_limit or most < capacity):
        remedy = "lower trim or min_size" if most == capacity else "raise max_breaks"
        warn(
            f"Found {count_breaks(most)}, the most that the settings allow. There may be "
            f"more, or the change may be gradual: {remedy} to find out.",
            BreakLimitWarning,
        )
    return found, values
