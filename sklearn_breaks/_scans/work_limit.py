"""Refusing refits that would take too long, judged by timing a few of them.

The timed fits are thrown away, so the clock decides whether there is a result and never what it is.
"""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

from sklearn_breaks._parallel import Workers
from sklearn_breaks._typing import Array

MOST_SECONDS = 600.0
LINEAR_TIME = (
    "These take linear time: statistic='auto' for the parameters, sowell_test for the "
    "overidentifying restrictions, and the default dating of BreakDetector."
)
# Where in the scan the timed batches lie. Several, because the cost varies along it.
_SAMPLED = (0.5, 0.1, 0.9, 0.3, 0.7)
# With fewer batches, timing one would add more than a twentieth to the work.
_FEWEST_BATCHES = 20
# An estimate this many times inside the limit needs no more batches. One as far outside needs a
# second, in case the machine paused.
_CLEAR = 4.0


def check_work(
    task: Callable[[list[Array]], Any],
    chunks: Sequence[list[Array]],
    workers: Workers,
    remedy: str = LINEAR_TIME,
) -> None:
    """Raise if `task` would need more than `MOST_SECONDS` for all the chunks of batches."""
    batches = [batch for chunk in chunks for batch in chunk]
    if len(batches) < _FEWEST_BATCHES:
        return
    batches_each = len(batches) / min(workers.count, len(chunks))
    estimates = []
    for place in _SAMPLED:
        began = perf_counter()
        task([batches[int(place * len(batches))]])
        estimates.append((perf_counter() - began) * batches_each)
        if max(estimates) < MOST_SECONDS / _CLEAR:
            return
        if len(estimates) > 1 and min(estimates) > MOST_SECONDS * _CLEAR:
            break
    # The slowest is left out: it may have waited for other work.
    seconds = (sum(estimates) - max(estimates)) / (len(estimates) - 1)
    if seconds > MOST_SECONDS:
        raise ValueError(
            f"Refitting at every candidate takes quadratic time: about {seconds / 60:,.0f} minutes "
            f"for these {sum(map(len, batches)):,} candidates, and the limit is "
            f"{MOST_SECONDS / 60:g}. More workers (n_jobs) share the work. {remedy}"
        )
