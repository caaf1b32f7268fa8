"""Counting the fits that failed."""

from collections import Counter

from sklearn_breaks._gmm.solvers import Status
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import FailedCandidatesWarning


class Failures:
    """Counts the fits that failed, so that they are reported once."""

    def __init__(self) -> None:
        self.counts: Counter[int] = Counter()
        self.n_tried = 0

    def add(self, status: Array) -> None:
        self.n_tried += len(status)
        self.counts.update(status[status != Status.OK].tolist())

    @property
    def n_failed(self) -> int:
        return self.counts.total()

    def describe(self) -> str:
        reasons = (f"{n} {Status(status).describe()}" for status, n in sorted(self.counts.items()))
        return f"{self.n_failed} of {self.n_tried} candidate fits failed ({'; '.join(reasons)})"

    def warn(self) -> None:
        if self.n_failed:
            warn(
                f"{self.describe()} and were left out. A larger trim or max_iter may help, as "
                "may a statistic that needs no refits, such as 'auto'.",
                FailedCandidatesWarning,
            )
