"""Reading the user's prior on the date of a break and on its size."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_string_dtype

from sklearn_breaks._input import Sample
from sklearn_breaks._utils.options import is_number
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning

DateWeights = ArrayLike | Callable[[pd.Index], ArrayLike]

# Below this the exponential statistic is the mean's multiple, and is lost in rounding.
_MIN_DISTANCE = 1e-6
_NEGLIGIBLE = 1e-100  # a share of the largest weight, such as the far tail of a bell curve


def check_distance(distance: float, is_exponential: bool, remedy: str) -> None:
    if not (is_number(distance) and distance >= _MIN_DISTANCE):
        raise ValueError(
            f"distance must be a number of at least {_MIN_DISTANCE:g}; got {distance!r}. Its "
            "limit at zero is the test on the path's mean."
        )
    if distance < np.inf and not is_exponential:
        raise ValueError(f"distance belongs to the exponential statistic. Set {remedy} too.")


def weigh_splits(
    sample: Sample, splits: Array, date_weights: DateWeights | None
) -> tuple[Array, Array | None]:
    """Return the splits that have any weight, and their weights. None is equal weights."""
    if date_weights is None:
        return splits, None
    by_position = _weights_by_position(sample, date_weights)
    # A break is dated at the first row that is used, so it takes the weight of any dropped before.
    starts = sample.regime_starts()[:-1]
    firsts = _first_positions(sample)
    ends = firsts.searchsorted(sample.position_of(starts), side="right")
    by_date = np.append(by_position[firsts], 0.0)
    by_start = np.add.reduceat(by_date, np.r_[0, ends])[:-1]
    weights = by_start[starts.searchsorted(splits)]

    candidates = sample.labels[sample.position_of(splits[[0, -1]])]
    where = f"the candidate dates, which run from {candidates[0]} to {candidates[1]}"
    remedy = "Lower trim, or for a break near either end use end_of_sample_test."
    if not weights.any():
        raise ValueError(f"date_weights is zero at all {where}. {remedy}")
    if weights.mean() < by_start.mean() / 2:
        outside = 1 - weights.sum() / by_start.sum()
        warn(
            f"{outside:.0%} of date_weights lies outside {where}, and is ignored. {remedy}",
            InputWarning,
        )
    weights = weights / weights.max()
    kept = weights > _NEGLIGIBLE
    return splits[kept], weights[kept]


def _first_positions(sample: Sample) -> Array:
    """Return the position of each date's first row."""
    if sample.clock is None:
        return np.arange(len(sample.labels))
    return np.unique(sample.clock.ticks, return_index=True)[1]


def _weights_by_position(sample: Sample, date_weights: DateWeights) -> Array:
    labels = sample.labels
    if callable(date_weights):
        return _checked(date_weights(labels), len(labels))
    if isinstance(date_weights, pd.Series) and not date_weights.index.equals(sample.table.index):
        return _checked(_looked_up(date_weights, labels), len(labels))
    weights = _checked(date_weights, len(labels))
    return weights if sample.order is None else weights[sample.order]


def _looked_up(weights: pd.Series, labels: pd.Index) -> pd.Series:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) and is_string_dtype(weights.index):
        weights = weights.set_axis(weights.index.astype(labels.dtype))
    if not weights.index.is_unique:
        raise ValueError("date_weights lists a date more than once. Give each one weight.")
    found = weights.index.get_indexer(labels)
    unknown = weights.index.delete(found[found >= 0])
    if len(unknown):
        raise ValueError(
            f"date_weights has a weight for {unknown[0]!r}, which is not among the data's dates "
            f"({labels[0]!r} to {labels[-1]!r}). Use those, or give a function of the dates."
        )
    return weights.reindex(labels, fill_value=weights.dtype.type(0))


def _checked(values: object, n_rows: int) -> Array:
    expected = (
        f"date_weights must give a number for each of the {n_rows} rows: as an array, as a Series "
        "indexed by date, or as a function of the dates"
    )
    try:
        weights = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{expected}; got {type(values).__name__}.") from None
    if weights.shape != (n_rows,):
        raise ValueError(f"{expected}; got the shape {weights.shape}.")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            "date_weights must be finite and not negative. Use zero to rule a date out."
        )
    return weights
