"""A model's predictions and its target, as series that can be subtracted."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._input import Sample
from sklearn_breaks._utils.typing import Array

# Parameters such as class_weight and priors, whose values refer to the labels or their order.
_ABOUT_LABELS = re.compile(r"class_(weight|prior)|priors|constant|pos_|_label|scoring|strategy")


@dataclass(frozen=True)
class FoldModel:
    """A fitted model that answers with shape (k, n): a series for each output or class.

    `labels` is what this model calls each class, in the order of the series.
    """

    model: Any
    labels: Array | None = None

    @property
    def gives_probabilities(self) -> bool:
        return hasattr(self.model, "predict_proba")

    def __call__(self, X: Any) -> Array:
        if self.labels is None:
            predictions = np.asarray(self.model.predict(X), dtype=float)
            return predictions.reshape(len(predictions), -1).T
        if self.gives_probabilities:
            scores = np.asarray(self.model.predict_proba(X), dtype=float)
        else:
            scores = self._margins(X)
        known = pd.Index(self.model.classes_).get_indexer(self.labels)
        return np.vstack([scores.T, np.zeros(len(scores))])[known]

    def _margins(self, X: Any) -> Array:
        classes = np.asarray(self.model.classes_)
        if hasattr(self.model, "decision_function"):
            margins = np.asarray(self.model.decision_function(X), dtype=float)
            if margins.ndim == 1:
                return np.column_stack([-margins, margins])
            if margins.shape[1] == len(classes):
                return margins
        return (np.asarray(self.model.predict(X))[:, None] == classes).astype(float)


def classes_by_frequency(sample: Sample) -> Array:
    """Return the classes in an order that their names do not affect: the commonest first."""
    assert sample.classes is not None and sample.y is not None
    codes, firsts, counts = np.unique(sample.y, return_index=True, return_counts=True)
    return sample.classes[codes[np.lexsort([firsts, -counts])].astype(np.intp)]


def class_positions(sample: Sample, classes: Array) -> Array:
    """Return where each row's label stands among `classes`, or -1 if it is not there."""
    assert sample.y is not None
    return pd.Index(classes).get_indexer(sample.classes)[sample.y.astype(np.intp)]


def observed(sample: Sample, classes: Array | None) -> Array:
    """Return y with shape (k, n): its columns, or an indicator of each class."""
    assert sample.y is not None
    if classes is None:
        return sample.y.reshape(len(sample), -1).T
    return (class_positions(sample, classes) == np.arange(len(classes))[:, None]).astype(float)


def depends_on_labels(classifier: Any) -> bool:
    """Whether the classifier's options would mean something else if classes were renamed."""
    return any(
        _ABOUT_LABELS.search(name.rpartition("__")[2]) and not _is_neutral(value)
        for name, value in classifier.get_params(deep=True).items()
    )


def _is_neutral(value: Any) -> bool:
    neutral = ("balanced", "balanced_subsample", "loss", "mean", "median", "most_frequent")
    return value is None or (isinstance(value, str) and value in neutral)
