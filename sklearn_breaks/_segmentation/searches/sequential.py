"""Counting breaks by testing segments."""

from collections import deque
from collections.abc import Callable

import numpy as np

from sklearn_breaks._scans.splitter import Partition, Segment, Splitter

# Gives the log p-value of the test that a segment is stable, or None if it cannot be split.
LogPvalue = Callable[[Segment], float | None]

# The share of the level spent on finding a pair of breaks of which neither shows alone.
LOOK_AHEAD = 0.2


def sequential_search(
    splitter: Splitter, log_pvalue: LogPvalue, alpha: float, most: int
) -> Partition:
    """Split the least stable segment while its test rejects, re-dating after each split."""
    partition = splitter.whole()
    while partition.n_breaks < most:
        least_stable = _least_stable(partition, log_pvalue)
        if least_stable is None:
            break
        log_p, segment, n_tested = least_stable
        log_level = np.log(-np.expm1(np.log1p(-alpha) / n_tested))
        grown = _split(splitter, partition, segment)
        if grown is not None and log_p >= log_level:
            # A change that is later undone barely moves a test against one break, but after
            # the first of the two splits the second stands out.
            bar = log_level + np.log(LOOK_AHEAD)
            grown = (
                _second_break(splitter, grown, log_pvalue, bar, alpha)
                if grown.n_breaks < most
                else None
            )
        if grown is None:
            break
        partition = grown
    return _prune(splitter, partition, log_pvalue, alpha)


def _prune(
    splitter: Splitter, partition: Partition, log_pvalue: LogPvalue, alpha: float
) -> Partition:
    """Drop breaks that later ones explain: those not significant between their neighbours."""
    while partition.n_breaks > 1:
        log_p = [log_pvalue(around) or 0.0 for around in partition.neighbourhoods]
        if max(log_p) < np.log(alpha):
            break
        partition = splitter.redate(partition.removing(int(np.argmax(log_p))))
    return partition


def _second_break(
    splitter: Splitter, trial: Partition, log_pvalue: LogPvalue, log_level: float, alpha: float
) -> Partition | None:
    """Return the trial with one more break, if then every break is significant."""
    least_stable = _least_stable(trial, log_pvalue)
    if least_stable is None or least_stable[0] >= log_level:
        return None
    grown = _split(splitter, trial, least_stable[1])
    if grown and all(
        (log_pvalue(around) or 0.0) < np.log(alpha) for around in grown.neighbourhoods
    ):
        return grown
    return None


def _least_stable(partition: Partition, log_pvalue: LogPvalue) -> tuple[float, Segment, int] | None:
    tested = [
        (p, segment) for segment in partition.segments if (p := log_pvalue(segment)) is not None
    ]
    return (*min(tested), len(tested)) if tested else None


def _split(splitter: Splitter, partition: Partition, segment: Segment) -> Partition | None:
    best = splitter.best(partition, segment)
    return None if best is None else splitter.redate(partition.adding(best.split))


def binary_search(
    splitter: Splitter, log_pvalue: LogPvalue, alpha: float, most: int
) -> tuple[Partition, dict[int, Segment]]:
    """Split every segment whose test rejects (Augustine-Ohwo, 2015, section 6.2).

    Returns the partition, and the segment in which each break was found.
    """
    partition, found_in = splitter.whole(), {}
    waiting = deque(partition.segments)
    while waiting and partition.n_breaks < most:
        start, stop = segment = waiting.popleft()
        log_p = log_pvalue(segment)
        if (
            log_p is not None
            and log_p < np.log(alpha)
            and (best := splitter.best(partition, segment))
        ):
            partition, found_in[best.split] = partition.adding(best.split), segment
            waiting += [(start, best.split), (best.split, stop)]
    return partition, found_in
