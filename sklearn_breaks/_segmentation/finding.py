"""Turning a detector's options into a search."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._scans.allowed_breaks import too_many_breaks
from sklearn_breaks._scans.splitter import Partition, Segment
from sklearn_breaks._segmentation.information import choose
from sklearn_breaks._segmentation.scanner import SegmentScanner
from sklearn_breaks._segmentation.searches.sequential import binary_search, sequential_search
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import BreakLimitWarning, ShortSampleWarning

SEARCHES = ("sequential", "binary", "global")
# An information criterion compares this many counts unless max_breaks says otherwise.
_MOST_COMPARED = 50


class Found(NamedTuple):
    partition: Partition
    tested_in: list[Segment]  # the segment whose test gives each break's p-value
    criterion_values: list[float] | None = None
    is_optimal: bool = False


def find_breaks(
    scanner: SegmentScanner,
    search: str,
    n_breaks: int | None,
    criterion: str,
    alpha: float,
    max_breaks: int | None,
) -> Found:
    capacity = scanner.cuts.capacity()
    if n_breaks is not None:
        if n_breaks > capacity:
            raise ValueError(too_many_breaks("n_breaks", n_breaks, capacity, scanner.cuts.min_size))
        return _with_count(scanner, search, n_breaks)
    if not capacity:
        message = f"{scanner.bound.too_short(scanner.cuts)} No break is reported."
        warn(message, ShortSampleWarning)
        return Found(scanner.splitter.whole(), [])

    capacity = scanner.splitter.cuts.capacity()
    most = capacity if max_breaks is None else min(capacity, max_breaks)
    if criterion != "test":
        most = min(most, _MOST_COMPARED) if max_breaks is None else most
        found = _by_information(scanner, search, criterion, most)
    elif search == "binary":
        partition, found_in = binary_search(scanner.splitter, scanner.log_pvalue, alpha, most)
        found = Found(partition, [found_in[split] for split in partition.edges[1:-1]])
    else:
        partition = sequential_search(scanner.splitter, scanner.log_pvalue, alpha, most)
        found = Found(partition, partition.neighbourhoods)
        if search == "global":
            found = _with_count(scanner, search, partition.n_breaks)
    if 0 < found.partition.n_breaks == most:
        remedy = "lower trim or min_size" if most == capacity else "raise max_breaks"
        warn(
            f"Found {most} break{'s' * (most > 1)}, the most that the settings allow. There may be "
            f"more, or the change may be gradual: {remedy} to find out.",
            BreakLimitWarning,
        )
    return found


def _with_count(scanner: SegmentScanner, search: str, n_breaks: int) -> Found:
    if search == "global":
        partition, is_exact = scanner.optimal([n_breaks])[0]
        return Found(partition, partition.neighbourhoods, is_optimal=is_exact)
    *_, partition = scanner.greedy(n_breaks, redate=search == "sequential", target=n_breaks)
    if partition.n_breaks < n_breaks:
        raise ValueError(
            f"Only {partition.n_breaks} of {n_breaks} breaks could be dated: "
            f"{scanner.failures.describe()}. Raise max_iter, or use dating='linearized'."
        )
    return Found(partition, partition.neighbourhoods)


def _by_information(scanner: SegmentScanner, search: str, criterion: str, most: int) -> Found:
    if search == "global":
        partitions, exact = zip(*scanner.optimal(range(most + 1)), strict=True)
    else:
        partitions = tuple(scanner.greedy(most, redate=search == "sequential"))
        exact = (False,) * len(partitions)
    partition, values = choose(scanner.criterion, partitions, criterion)
    return Found(partition, partition.neighbourhoods, values, exact[partition.n_breaks])


def check_resolution(n_bootstrap: int, alpha: float) -> None:
    if n_bootstrap and 1 / (n_bootstrap + 1) >= alpha:
        raise ValueError(
            f"n_bootstrap={n_bootstrap} can never give a p-value below alpha={alpha}. Use at least "
            f"{int(np.ceil(1 / alpha))} draws, and several times that to find several breaks."
        )
