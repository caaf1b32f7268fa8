"""A model's predictions and its target, as series that can be subtracted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_breaks._input import Sample
from sklearn_breaks._input.columns import listing
from sklearn_breaks._input.labels import label_positions
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning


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
        known = label_positions(self.labels, self.model.classes_)
        return np.vstack([scores.T, np.zeros(len(scores))])[known]

    def _margins(self, X: Any) -> Array:
        classes = np.asarray(self.model.classes_)
        if hasattr(self.model, "decision_function"):
            margins = class_margins(self.model, X)
            if margins.shape[1] == len(classes):
                return margins
        return (np.asarray(self.model.predict(X))[:, None] == classes).astype(float)


def class_margins(model: Any, X: Any) -> Array:
    """Return a classifier's decision function, with a column for each of two classes too."""
    margins = np.asarray(model.decision_function(X), dtype=float)
    return np.column_stack([-margins, margins]) if margins.ndim == 1 else margins


def ordered_classes(sample: Sample, known: Array | None = None) -> Array:
    """Return the classes: of two, the positive first, and of more, the commonest first.

    Those `known` to a frozen model count even if the sample lacks them.
    """
    assert sample.classes is not None and sample.y is not None
    codes, firsts, counts = np.unique(sample.y, return_index=True, return_counts=True)
    classes = sample.classes[codes[np.lexsort([firsts, -counts])].astype(np.intp)]
    known = np.sort(classes) if known is None else np.asarray(known)
    unseen = [label for label in known if label not in set(classes)]
    if len(unseen) == len(known):
        raise ValueError(
            f"The frozen model predicts the classes {listing(known)}, but y holds "
            f"{listing(classes)}. Give y the labels that the model was trained on."
        )
    if unseen:
        classes = np.array([*classes, *unseen], dtype=object)
    return classes[::-1] if len(classes) == 2 and classes[1] == known[-1] else classes


def warn_of_unknown_labels(sample: Sample, known: Array) -> None:
    assert sample.classes is not None
    if len(unknown := sample.classes[label_positions(sample.classes, known) < 0]):
        warn(
            f"y holds the labels {listing(unknown)}, which are not among the model's classes "
            f"{listing(known)}, so each counts as an error. If labels were renamed, map them back.",
            InputWarning,
        )


def class_positions(sample: Sample, classes: Array) -> Array:
    """Return where each row's label stands among `classes`, or -1 if it is not there."""
    assert sample.y is not None
    return label_positions(sample.classes, classes)[sample.y.astype(np.intp)]


def observed(sample: Sample, classes: Array | None) -> Array:
    """Return y with shape (k, n): its columns, or an indicator of each class."""
    if classes is None:
        return sample.observed
    return (class_positions(sample, classes) == np.arange(len(classes))[:, None]).astype(float)
