"""The few functions of X along which a model's errors are watched.

They are chosen without regard to the order of the rows, so choosing them cannot make a break
look significant. The one exception is a direction that moves beyond any doubt.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from sklearn_breaks._input import Sample, Table
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_N_KNOTS = 33
_MAX_LEVELS = 12  # of one categorical column
_MIN_ROWS = 10  # that must differ from a direction's usual value
_BY_CHANCE = 1e-4  # that a stable sample has some direction that plainly moves
_MAX_SPARSE_COLUMNS = 200
_MAX_SCREENED_ROWS = 20_000


@dataclass(frozen=True)
class Direction:
    """A bounded function of one column, with mean 0 and variance 1 in the training rows.

    Bounds keep the rare rows, where any model is least accurate, from passing for a break.
    """

    column: int
    shape: str  # "slope" and "curve" are polynomials in the rank; "category" is an indicator
    knots: Array  # the values at which `ranks` are known, or the category
    ranks: Array
    center: float = 0.0
    scale: float = 1.0
    priority: int = 0  # 0 for the likeliest to show a change, and less if it plainly has

    def of(self, values: Array) -> Array:
        if self.shape == "category":
            return ((values == self.knots[0]) - self.center) / self.scale
        ranks = np.interp(values, self.knots, self.ranks)
        raw = ranks if self.shape == "slope" else ranks**2
        return np.nan_to_num((raw - self.center) / self.scale)

    def standardized(self, values: Array) -> "Direction | None":
        """Return the direction scaled to these values, or None if it hardly varies in them."""
        raw = self.of(values)[~np.isnan(values) | (self.shape == "category")]
        if np.sum(np.abs(raw - np.median(raw)) > 1e-9) < _MIN_ROWS:
            return None
        scale = np.sqrt(raw.var() * len(raw) / len(values))
        return replace(self, center=raw.mean(), scale=scale)


def evaluate(directions: list[Direction], table: Table, rows: Array | slice) -> Array:
    """Return the directions at the caller's rows, with shape (q, n)."""
    found = [direction.of(table.column(direction.column)[rows]) for direction in directions]
    return np.reshape(found, (len(found), len(table.values[rows])))


def choose_directions(
    sample: Sample, predictions: Array, residuals: Array, count: int, columns: Array | None
) -> list[Direction]:
    """Return the `count` directions likeliest to show a change, among `columns` if given.

    They are those that plainly move, and then those that explain most of the predictions. Both
    `predictions` and `residuals` have shape (k, n).
    """
    step = max(len(sample) // _MAX_SCREENED_ROWS, 1)
    rows = sample.callers_rows()[::step]
    candidates = []
    evaluated = []
    for column in _columns(sample.table) if columns is None else columns:
        values = sample.table.column(column)[rows]
        for direction in _candidates(sample.table, int(column), values):
            candidates.append(direction)
            evaluated.append(direction.of(values).astype(np.float32))
    if not candidates:
        return []
    series = np.array(evaluated)
    moving = _plainly_moving(series, residuals[:, ::step])[: count // 4 + 1]
    by_effect = _matching_pursuit(series, standardized(predictions[:, ::step]), count)
    chosen = list(dict.fromkeys(moving + by_effect))[:count]
    priorities = {index: place - len(moving) for place, index in enumerate(chosen)}
    return [replace(candidates[index], priority=priorities[index]) for index in sorted(chosen)]


def _plainly_moving(series: Array, residuals: Array) -> list[int]:
    """Return the series whose product with the errors has a CUSUM beyond chance, clearest first.

    Its scale comes from sums over blocks of rows, which allows for serial correlation.
    """
    n = series.shape[1]
    starts = np.arange(0, n, int(np.sqrt(n) / 2) + 1)
    centred = (residuals - residuals.mean(1, keepdims=True)).astype(series.dtype)
    sums = np.array([np.add.reduceat(series * each, starts, axis=1) for each in centred], float)
    sums -= sums.sum(-1, keepdims=True) * np.diff(starts, append=n) / n
    cusums = np.abs(sums.cumsum(-1)).max(-1) / (np.linalg.norm(sums, axis=-1) + TINY)
    is_moving = cusums.max(0) > special.kolmogi(_BY_CHANCE / cusums.size)
    return np.argsort(-cusums.max(0), kind="stable")[: is_moving.sum()].tolist()


def _matching_pursuit(series: Array, targets: Array, count: int) -> list[int]:
    """Choose in turn the series whose product with what the others leave of a target is largest.

    So correlated features do not take all the places.
    """
    chosen: list[int] = []
    left = targets
    for _ in range(min(count, len(series))):
        scores = np.abs(left.astype(series.dtype) @ series.T).max(0)
        scores[chosen] = -np.inf
        chosen.append(int(scores.argmax()))
        left = targets - np.linalg.lstsq(series[chosen].T, targets.T)[0].T @ series[chosen]
    return chosen


def _columns(table: Table) -> Any:
    if not sparse.issparse(table.source):
        return range(len(table.names))
    filled = np.bincount(table.source.indices, minlength=len(table.names))
    return np.sort(np.argsort(-filled, kind="stable")[:_MAX_SPARSE_COLUMNS])


def _candidates(table: Table, column: int, values: Array) -> list[Direction]:
    known = values[~np.isnan(values)]
    levels, firsts, counts = np.unique(known, return_index=True, return_counts=True)
    if len(levels) < 2:
        return []
    if table.categorical is not None and table.categorical[column]:
        commonest = np.lexsort([firsts, -counts])[:_MAX_LEVELS]
        commonest = commonest[1:] if len(levels) == 2 else commonest  # one implies the other
        found = [Direction(column, "category", levels[[i]], np.empty(0)) for i in commonest]
    else:
        ranks = (2 * counts.cumsum() - counts) / len(known) - 1
        above = ranks.searchsorted(np.linspace(-1, 1, _N_KNOTS))
        kept = np.unique(np.r_[above - 1, above].clip(0, len(levels) - 1))
        shapes = ["slope", "curve"] if len(levels) > 2 else ["slope"]
        found = [Direction(column, shape, levels[kept], ranks[kept]) for shape in shapes]
    return list(filter(None, (direction.standardized(values) for direction in found)))


def standardized(series: Array) -> Array:
    centred = series - series.mean(1, keepdims=True)
    spread = centred.std(1, keepdims=True)
    return centred / np.where(spread > 1e-12 * np.abs(series).max(1, keepdims=True), spread, np.inf)
