"""Deployed models that are known only by the predictions which they logged."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags

from sklearn_breaks._input import frames
from sklearn_breaks._input.columns import as_list, listing, position
from sklearn_breaks._input.labels import encode_labels, label_positions
from sklearn_breaks._input.table import as_column
from sklearn_breaks._utils.state import VersionedEstimator
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning

_ROUNDING = 0.05  # how far from 1 a row's logged probabilities may sum
_CLEARLY_NEGATIVE = -3.0  # in standard errors


class LoggedModel(VersionedEstimator):
    """A model whose predictions are read from X."""

    column: Any

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.allow_nan = True
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags

    def _logged(self, X: Any) -> Array:
        """Return the logged columns, with shape (n, k)."""
        X = as_column(X)
        if not frames.column_names(X):
            X = pd.DataFrame(X)
        columns = []
        for j in logged_columns(self, frames.feature_names(X)):
            column = frames.take_column(X, j)
            try:
                columns.append(column.to_numpy(dtype=float, na_value=np.nan))
            except (TypeError, ValueError):
                raise ValueError(
                    f"Column {column.name!r} of X must hold the model's predictions as numbers, "
                    f"which for a classifier are probabilities; it holds {listing(column, 3)}."
                ) from None
        return np.column_stack(columns)


def logged_columns(estimator: Any, names: list[str]) -> list[int]:
    """Return which of the columns hold the estimator's own predictions."""
    if not isinstance(estimator, LoggedModel):
        return []
    return [position("column", key, names) for key in as_list(estimator.column)]


class LoggedRegressor(RegressorMixin, LoggedModel):
    """A deployed regressor, known only by the predictions logged in a column of X.

    It is accepted wherever a `FrozenEstimator` is. X's other columns, if it has any, are the
    inputs among which a change is looked for.

    Parameters
    ----------
    column : str or int, or a list of them
        The name or position of the predictions, or one for each of several targets. A position
        does not count a column that is named as the clock or the unit.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_breaks import BreakDetector, LoggedRegressor
    >>> rng = np.random.default_rng(0)
    >>> log = pd.DataFrame({"forecast": rng.normal(size=500)})
    >>> y = log["forecast"] + 3 * (log.index >= 300) + rng.normal(size=500)
    >>> BreakDetector(LoggedRegressor("forecast")).fit(log, y).breakpoints_
    array([300])
    """

    def __init__(self, column: Any) -> None:
        self.column = column

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check that X holds the predictions. Nothing is learnt.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self
        """
        self._logged(X)
        return self

    def predict(self, X: Any) -> Array:
        """Return the logged predictions.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
        """
        logged = self._logged(X)
        return logged[:, 0] if logged.shape[1] == 1 else logged


class LoggedClassifier(ClassifierMixin, LoggedModel):
    """A deployed classifier, known only by the probabilities logged in columns of X.

    It is accepted wherever a `FrozenEstimator` is. X's other columns, if it has any, are the
    inputs among which a change is looked for.

    Parameters
    ----------
    column : str or int, or a list of them
        The name or position of the positive class's probability, or one for each class. A
        position does not count a column that is named as the clock or the unit.
    classes : list, optional
        The labels in the order of the columns; with one column, the negative and then the
        positive. By default they are y's labels in sorted order, as in `predict_proba`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        Before `fit`, and with no `classes`, they are 0, 1 and so on.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_breaks import LoggedClassifier
    >>> log = pd.DataFrame({"amount": [20, 950], "score": [0.1, 0.8]})
    >>> LoggedClassifier("score", classes=["ok", "fraud"]).predict(log).tolist()
    ['ok', 'fraud']
    """

    def __init__(self, column: Any, classes: Any = None) -> None:
        self.column = column
        self.classes = classes

    @property
    def classes_(self) -> Array:
        """The labels, in the order of the columns of `predict_proba`."""
        n_classes = max(len(as_list(self.column)), 2)
        if self.classes is None:
            return getattr(self, "_labels_seen", np.arange(n_classes))
        classes = np.asarray(self.classes)
        if classes.shape != (n_classes,) or len(set(classes)) < n_classes:
            raise ValueError(
                f"classes must hold {n_classes} different labels for column={self.column!r}; got "
                f"{self.classes!r}. Name a column for each class, or one for the second of two."
            )
        return classes

    def fit(self, X: Any, y: Any) -> Self:
        """Match y's labels to the logged probabilities. Nothing else is learnt.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)

        Returns
        -------
        self
        """
        probabilities = self.predict_proba(X)
        _, labels = encode_labels(y)
        if self.classes is None:
            self._labels_seen = _all_classes(labels, probabilities.shape[1])
        if _point_away(probabilities, label_positions(np.ravel(y), self.classes_)):
            warn(
                f"The probabilities in {self.column!r} are lowest for the class that occurs, if "
                f"the classes are in the order {listing(self.classes_)}. Give their order with "
                "classes=; one column is the probability of the second.",
                InputWarning,
            )
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return the logged probability of each of `classes_`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        logged = self._logged(X)
        if len(outside := logged[(logged < 0) | (logged > 1)]):
            raise ValueError(
                f"column={self.column!r} must hold probabilities, but it has {outside[0]:g}. "
                "Divide percentages by 100, and pass log-odds through scipy.special.expit."
            )
        if logged.shape[1] == 1:
            return np.hstack([1 - logged, logged])
        if np.any(np.abs(logged.sum(1) - 1) > _ROUNDING):
            raise ValueError(
                f"The probabilities in {self.column!r} do not sum to 1 in every row. Name a "
                "column for each class."
            )
        return logged

    def predict(self, X: Any) -> Array:
        """Return the class with the highest logged probability.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        probabilities = self.predict_proba(X)
        if np.isnan(probabilities).any():
            raise ValueError(f"column={self.column!r} has missing values (NaN). Drop those rows.")
        return self.classes_[probabilities.argmax(1)]


def _all_classes(labels: Array, n_classes: int) -> Array:
    """Return the classes of a model, from the sorted labels of a sample that may lack some."""
    if len(labels) == n_classes:
        return labels
    if set(labels) <= set(range(n_classes)):
        return np.arange(n_classes).astype(labels.dtype)
    raise ValueError(
        f"y holds the labels {listing(labels)}, but the logged probabilities are of {n_classes} "
        "classes. Name a column for each class, and give their labels with classes=."
    )


def _point_away(probabilities: Array, codes: Array) -> bool:
    """Whether the class that occurs gets clearly less than its usual probability."""
    known = (codes >= 0) & ~np.isnan(probabilities).any(1)
    if not known.any():
        return False
    occurs = codes[known, None] == np.arange(probabilities.shape[1])
    excess = probabilities[known] - probabilities[known].mean(0)
    products = np.vecdot(occurs - occurs.mean(0), excess)
    return bool(products.sum() < _CLEARLY_NEGATIVE * np.linalg.norm(products))
