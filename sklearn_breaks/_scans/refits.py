"""Scans that fit the model on both sides of every split."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sklearn_breaks._moments import MomentModel, RowWindows
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.prefix_windows import has_prefix_windows, prefix_windows
from sklearn_breaks._scans.split_fits import SplitFits
from sklearn_breaks._solvers import GMMMethod, Method, Status
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import FailedCandidatesWarning

Statistic = Callable[[SplitFits], Array]

# Rows squared times moments: about ten minutes of one core for a linear model.
MOST_WORK = 1e10
_BATCHES_PER_CHUNK = 3
_LINEAR_TIME = (
    "These take linear time: statistic='auto' for the parameters, sowell_test for the "
    "overidentifying restrictions, and dating='linearized' in BreakDetector."
)


def scan(
    model: MomentModel,
    method: Method,
    splits: Array,
    statistics: Sequence[Statistic],
    workers: Workers,
    *,
    by_row: bool = False,
) -> tuple[Array, Array]:
    """Return one path for each statistic, NaN where a fit failed, and each split's status.

    GMM on an affine model takes linear time, unless a statistic needs the data `by_row`.
    """
    if not by_row and has_prefix_windows(model, method):
        assert isinstance(method, GMMMethod)
        blocks = prefix_windows(model.linearize(), method, splits)
        found = [_evaluate(SplitFits(*sides, method, {}), statistics) for sides in blocks]
    else:
        check_work(model, len(splits))
        chunks = contiguous_chunks(model, splits)
        found = workers.map(partial(_scan_chunk, model, method, statistics), chunks, "Candidates")
    table = np.hstack(found)
    return table[:-1], table[-1].astype(int)


def check_work(model: MomentModel, n_splits: int, remedy: str = _LINEAR_TIME) -> None:
    if n_splits * model.n_rows * model.n_moments > MOST_WORK:
        limit = int((MOST_WORK * model.n_rows / n_splits / model.n_moments) ** 0.5)
        raise ValueError(
            f"Refitting at every candidate takes quadratic time, and with {model.n_moments} "
            f"moments is limited to about {limit:,} rows; there are {model.n_rows:,}. {remedy}"
        )


def contiguous_chunks(model: MomentModel, items: Array) -> list[list[Array]]:
    """Group items into tasks, each a run of batches that warm-start one another.

    The grouping depends on the data alone, so that results do not depend on `n_jobs`.
    """
    # Batches fill the cache. A user's function gains nothing from them, and more from near starts.
    size = int(np.clip(2**16 // (model.n_rows * model.n_moments), 1, 128 if model.is_affine else 8))
    batches = np.array_split(items, -(-len(items) // size))
    per_chunk = max(_BATCHES_PER_CHUNK, len(batches) // 256)
    return [batches[i : i + per_chunk] for i in range(0, len(batches), per_chunk)]


def _scan_chunk(
    model: MomentModel, method: Method, statistics: Sequence[Statistic], chunk: list[Array]
) -> Array:
    starts: dict[str, Array] = {}
    found = []
    for batch in chunk:
        left = RowWindows.between(model, 0, batch)
        right = RowWindows.between(model, batch, model.n_rows)
        found.append(_evaluate(SplitFits(left, right, method, starts), statistics))
    return np.hstack(found)


def _evaluate(splits: SplitFits, statistics: Sequence[Statistic]) -> Array:
    """Return a row for each statistic, then the status."""
    with np.errstate(all="ignore"):
        values = np.array([statistic(splits) for statistic in statistics], dtype=float)
    unexplained = ~np.isfinite(values).all(0) & (splits.status == Status.OK)
    status = np.where(unexplained, Status.NOT_FINITE, splits.status)
    return np.vstack([np.where(status == Status.OK, np.maximum(values, 0.0), np.nan), status])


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
