"""Scans that fit the model on both sides of every split."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.solvers import Method, Status, with_block_estimates
from sklearn_breaks._stability.prefix_windows import has_prefix_windows, prefix_windows
from sklearn_breaks._stability.split_fits import Formula, SplitFits
from sklearn_breaks._stability.work_limit import LINEAR_TIME, check_work
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array

_BATCHES_PER_CHUNK = 3


def scan(
    model: MomentModel,
    method: Method,
    splits: Array,
    statistics: Sequence[Formula],
    workers: Workers,
    *,
    by_row: bool = False,
) -> tuple[Array, Array]:
    """Return one path for each statistic, NaN where a fit failed, and each split's status.

    GMM on an affine model takes linear time, unless a statistic needs the data `by_row`.
    """
    if not by_row and has_prefix_windows(model, method):
        blocks = prefix_windows(model.linearize(), method.as_gmm(), splits)
        found = [_evaluate(SplitFits(*sides, method, {}), statistics) for sides in blocks]
    else:
        model = with_block_estimates(model, method.max_iter)
        chunks = contiguous_chunks(model, splits)
        task = partial(_scan_chunk, model, method, statistics)
        check_work(len(splits), model, workers, LINEAR_TIME)
        found = workers.map(task, chunks, "Candidates")
    table = np.hstack(found)
    return table[:-1], table[-1].astype(int)


def contiguous_chunks(model: MomentModel, items: Array) -> list[list[Array]]:
    """Group items into tasks, each a run of batches that warm-start one another.

    The grouping depends on the data alone, so that results do not depend on `n_jobs`.
    """
    # Batches fill the cache. A user's function gains nothing from them, and more from near starts.
    largest = 128 if model.is_affine else 8
    size = int(np.clip(2**16 // (model.n_rows * model.n_moments), 1, largest))
    batches = np.array_split(items, -(-len(items) // size))
    per_chunk = max(_BATCHES_PER_CHUNK, len(batches) // 256)
    return [batches[i : i + per_chunk] for i in range(0, len(batches), per_chunk)]


def _scan_chunk(
    model: MomentModel, method: Method, statistics: Sequence[Formula], chunk: list[Array]
) -> Array:
    starts: dict[str, Array] = {}
    found = []
    for batch in chunk:
        left = RowWindows.between(model, 0, batch)
        right = RowWindows.between(model, batch, model.n_rows)
        found.append(_evaluate(SplitFits(left, right, method, starts), statistics))
    return np.hstack(found)


def _evaluate(splits: SplitFits, statistics: Sequence[Formula]) -> Array:
    """Return a row for each statistic, then the status."""
    with np.errstate(all="ignore"):
        values = np.array([statistic(splits) for statistic in statistics], dtype=float)
    unexplained = ~np.isfinite(values).all(0) & (splits.status == Status.OK)
    status = np.where(unexplained, Status.NOT_FINITE, splits.status)
    # With no probabilities under which the sides agree, the likelihood ratio is infinite.
    values[:, status == Status.INCOMPATIBLE] = np.inf
    status[status == Status.INCOMPATIBLE] = Status.OK
    return np.vstack([np.where(status == Status.OK, np.maximum(values, 0.0), np.nan), status])
