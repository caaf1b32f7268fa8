"""Fitting a copy of the user's estimator to some rows, and finding out by trial what it takes."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone
from sklearn.utils import get_tags

from sklearn_breaks._adapters.capabilities import requested_weights, weight_params
from sklearn_breaks._input import Sample, Table, frames
from sklearn_breaks._input.labels import target_of
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import deferring_warnings


def fit_rows(
    estimator: Any,
    sample: Sample,
    chosen: Array | slice = slice(None),
    params: Mapping[str, Any] | None = None,
    factors: Array | None = None,
) -> Any:
    """Fit a copy to the chosen rows. `params` go to its `fit`; `factors` multiply the weights."""
    rows = sample.callers_rows()[chosen]
    weights = factors
    if sample.weights is not None:
        weights = sample.weights[chosen] * (1.0 if factors is None else factors)
    n_rows = len(sample.labels)
    params = {name: _for_rows(value, rows, n_rows) for name, value in (params or {}).items()}
    target = None if sample.y is None else target_of(sample)[chosen]
    # Factors are not the caller's metadata, so no step need have been told to ask for them.
    are_ours = factors is not None and sample.weights is None and not params
    is_unasked = are_ours and requested_weights(estimator) is None
    model = clone(estimator)
    with config_context(enable_metadata_routing=False if is_unasked else None):
        model.fit(sample.table.rows(rows), target, **params | weight_params(model, weights))
    return model


def _for_rows(value: Any, rows: Array, n_rows: int) -> Any:
    """Slice a parameter that has an entry for each row, and leave any other alone."""
    if isinstance(value, list | tuple):
        return [value[row] for row in rows] if len(value) == n_rows else value
    has_rows = getattr(value, "shape", ())[:1] == (n_rows,)
    return frames.take_rows(value, rows) if has_rows else value


def learns_from_gaps(estimator: Any, sample: Sample) -> bool:
    """Whether the estimator can be fitted to the rows with NaN, and can then predict them.

    Tags that refuse NaN may be wrong: a Pipeline's say nothing of its steps.
    """
    if get_tags(estimator).input_tags.allow_nan or not np.isnan(sample.X).any():
        return True
    with warnings.catch_warnings(action="ignore"), deferring_warnings():
        try:
            fitted = fit_rows(estimator, sample)
        except Exception:  # a fault that is not the gaps' will come again without them
            return False
    return predicts_gaps(fitted, sample.table)


def predicts_gaps(fitted: Any, table: Table) -> bool:
    """Whether a fitted estimator predicts the table's rows with NaN, if there are any."""
    gaps = np.flatnonzero(np.isnan(table.values).any(1))
    return not len(gaps) or predicts(fitted, table.rows(gaps))


def predicts(fitted: Any, X: Any) -> bool:
    """Whether it answers for all these rows. A Pipeline with no `predict` must transform them."""
    with warnings.catch_warnings(action="ignore"):
        try:
            answers = fitted.predict(X) if hasattr(fitted, "predict") else fitted[:-1].transform(X)
        except (TypeError, ValueError):
            return False
    return not np.any(pd.isna(np.asarray(answers)))
