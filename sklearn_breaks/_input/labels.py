"""Reading a classifier's target."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from sklearn_breaks._input import frames
from sklearn_breaks._input.sample import Sample
from sklearn_breaks._utils.typing import Array


def encode_labels(y: Any) -> tuple[Any, Array]:
    """Return each label's index among the sorted classes (NaN if missing), and the classes.

    The indices are a Series with y's index, if y has one.
    """
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
    labels = frames.to_pandas(y)
    if not isinstance(labels, pd.Series):
        labels = np.asarray(labels)
        if labels.ndim == 2 and labels.shape[1] > 1:
            raise ValueError(
                f"y has {labels.shape[1]} columns, but a classifier's y must be one column of "
                "labels. Fit one model to each column."
            )
        labels = column_or_1d(labels, warn=True)
    codes, found = pd.factorize(labels)
    found = np.asarray(found)
    if found.dtype == object and not all(isinstance(label, str) for label in found):
        found = np.asarray(pd.Series(found).infer_objects())  # numbers or booleans, with NaN
    if found.dtype.kind == "f" and np.isinf(found).any():
        raise ValueError("y has infinite values (inf). Replace them with a class or with NaN.")
    # Repeated, since scikit-learn warns if most labels are distinct.
    check_classification_targets(np.repeat(found, 3))
    classes, ranks = np.unique(found, return_inverse=True)
    positions = np.append(ranks.astype(float), np.nan)[codes]
    return positions if index is None else pd.Series(positions, index), classes


def label_positions(labels: Any, classes: Any) -> Array:
    """Return where each label stands among `classes`, or -1. Unlike in pandas, True equals 1."""
    positions = {label: position for position, label in enumerate(classes)}
    return np.array([positions.get(label, -1) for label in labels], dtype=np.intp)


def target_of(sample: Sample) -> Array:
    """Return y as the estimator expects it, in an array that it may write to."""
    assert sample.y is not None
    if sample.classes is None:
        return sample.y.copy()
    return sample.classes[sample.y.astype(np.intp)]
