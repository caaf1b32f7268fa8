"""Checking another test, search or dating against the default search.

A classical statistic can lose all its power against a large break, which inflates the variance that
it is divided by. Its value is kept, and the user is told what it missed.
"""

from collections.abc import Sequence

import numpy as np

from sklearn_breaks._search.drifting import find_drift, warn_of_drift
from sklearn_breaks._search.limits import UNASKED_LEVEL, labels_at
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.searches.multiscale import unlimited_search
from sklearn_breaks._search.splitter import Partition
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import DoubtfulBreakWarning

_CLEAR_LEVEL = 1e-6  # a p-value that leaves no doubt of a break
_LIKELY_LEVEL = 0.01  # one that should not be called stable without a word
_SAME_DATE = 0.999  # the level of the interval in which a date counts as the same break
_NO_EVIDENCE = 0.05  # a p-value above which a user will conclude that nothing broke


def warn_if_breaks_differ(
    problem: BreakProblem, options: SearchOptions, dates: Sequence[int], min_size: int
) -> None:
    """Warn if the `dates` that these options found lack or misplace a clear break."""
    if options.is_default_method or not problem.has_noise_model:
        return
    # A search for the main phases does not look for every break.
    if options.criterion == "size":
        return
    # The binary search tests other segments than those between its final breaks.
    if not options.has_default_test and options.n_breaks is None and options.search != "binary":
        _warn_of_unsupported(problem, dates)
    is_crowded = (len(dates) + 2) * min_size > len(problem.sample) and len(dates) > 1
    if is_crowded or set(problem.noise.edges[1:-1]) <= set(dates):
        return
    intervals = _clear_breaks(problem, min_size, _CLEAR_LEVEL)
    missed = [row for row, rows in intervals.items() if not any(each in rows for each in dates)]
    # With the count at its limit, clear breaks may be left out, but not in favour of a wrong date.
    is_full = len(dates) in (options.n_breaks, options.max_breaks)
    if missed and not (is_full and len(intervals) - len(missed) >= len(dates)):
        _warn(problem, missed, "The chosen statistic, search or dating misses or misdates")


def warn_if_test_misses(problem: BreakProblem, splits: Array, pvalue: float) -> None:
    """Warn if a test finds no evidence against constant parameters, in a model that is unstable."""
    if pvalue <= _NO_EVIDENCE:
        return
    clear = _clear_breaks(problem, 0, _LIKELY_LEVEL) if problem.noise.changes else {}
    if missed := [row for row in clear if row in splits]:
        _warn(problem, missed, "This test has little power against")
    elif not clear and (drift := find_drift(problem, (0, len(problem.sample)))) is not None:
        warn_of_drift(problem, drift, n_breaks=0)


def _warn_of_unsupported(problem: BreakProblem, dates: Sequence[int]) -> None:
    """Warn of several breaks for which the default test sees no evidence. One may be chance."""
    pilot = problem.noise.edges  # whose breaks have paid a higher price than this test asks
    if sum(date not in pilot for date in dates) < 2:
        return
    scorer = unlimited_search(problem, UNASKED_LEVEL).scorer
    around = Partition((0, *dates, len(problem.sample))).neighbourhoods
    pairs = zip(dates, around, strict=True)
    if len(rows := [row for row, segment in pairs if scorer.pvalue(segment) > _NO_EVIDENCE]) > 1:
        shown = labels_at(problem.sample, rows)
        warn(
            f"The default test finds no evidence for the breaks at {shown}. The "
            "chosen statistic or criterion finds too many where regimes are short or the errors "
            "are dependent. Raise trim, or use the defaults.",
            DoubtfulBreakWarning,
        )


def _clear_breaks(problem: BreakProblem, min_size: int, level: float) -> dict[int, range]:
    """Return the default search's clear breaks, each with a confidence interval of rows.

    Those of regimes below `min_size` are left out, since that limit has its own warning.
    """
    search = unlimited_search(problem, max(level, UNASKED_LEVEL))
    partition = search.significant
    intervals = {}
    for (start, stop), row in zip(partition.neighbourhoods, partition.edges[1:], strict=False):
        is_allowed = min(row - start, stop - row) >= min_size
        if is_allowed and search.scorer.pvalue((start, stop)) < level:
            interval = search.scorer.profile((start, stop), row)
            extent = np.zeros(2) if interval is None else interval.extent(_SAME_DATE)
            before, after = extent.astype(int) + 1 + (stop - start) // 100
            intervals[row] = range(row - before, row + after + 1)
    return intervals


def _warn(problem: BreakProblem, rows: list[int], fault: str) -> None:
    dates = labels_at(problem.sample, rows)
    warn(
        f"{fault} a break at {dates}, which the default search finds. A large break, "
        "or several, can inflate the variance of a classical statistic and so hide from it. Use "
        "BreakDetector with its default statistic, criterion, search and dating.",
        DoubtfulBreakWarning,
    )
