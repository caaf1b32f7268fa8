"""Any classifier, fitted once a regime."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import ClassifierMixin, is_classifier
from sklearn.linear_model import LogisticRegression
from sklearn.utils import Tags, get_tags

from sklearn_breaks._adapters.outputs import class_margins
from sklearn_breaks._detectors.regimes import assign
from sklearn_breaks._detectors.segmented import Segmented
from sklearn_breaks._detectors.wrapper import if_model_has
from sklearn_breaks._input import Table
from sklearn_breaks._utils.state import state_of
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import once_a_fit


class SegmentedClassifier(ClassifierMixin, Segmented):
    """Fit a classifier once a regime, and predict each row with its regime's model.

    Parameters
    ----------
    estimator : classifier, default=None
        Any scikit-learn classifier. The default is the detector's, if it has one, and otherwise
        logistic regression.
    detector : BreakDetector or FrozenEstimator, default=None
        Finds the regimes and assigns rows to them; a frozen one keeps those that it has. Unless
        it has an estimator of its own, it detects breaks in `estimator`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        Of all regimes. A class that a regime lacks has probability 0 there.
    detector_ : BreakDetector
    estimators_ : list of length n_breaks + 1
        The fitted classifier of each regime. A regime with one class gets a `DummyClassifier`,
        and one too short for the estimator gets the model of all rows, each with a warning.
    n_breaks_, breakpoints_, break_dates_
        As in `BreakDetector`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import SegmentedClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(600, 2))
    >>> slope = np.where(np.arange(600) < 400, 3, -3)
    >>> y = np.where(slope * X[:, 0] + rng.logistic(size=600) > 0, "up", "down")
    >>> model = SegmentedClassifier().fit(X, y)
    >>> model.n_breaks_, model.predict_proba(X).shape
    (1, (600, 2))
    """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if inner := get_tags(self._model()).classifier_tags:
            tags.classifier_tags.poor_score = inner.poor_score
            tags.classifier_tags.multi_class = inner.multi_class
        return tags

    def _model(self) -> Any:
        if self.estimator is not None:
            return self.estimator
        watched = self._detectors_model()
        if watched is not None and is_classifier(watched):
            return watched
        return LogisticRegression(solver="newton-cholesky")  # which converges in any units

    @once_a_fit()
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Find the regimes and fit the classifier to each.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            Whatever the estimator takes.
        y : array-like of shape (n_samples,)
            Labels of any type.
        sample_weight : array-like of shape (n_samples,), optional
            For the detector and the estimator.
        **params : dict
            For the estimator's `fit`. Those with an entry for each row are split by regime.

        Returns
        -------
        self
        """
        if not is_classifier(self._model()):
            raise TypeError(
                f"estimator must be a classifier; got {self.estimator!r}. For a regressor, use "
                "SegmentedRegressor."
            )
        return self._fit(X, y, sample_weight, params)

    def predict(self, X: Any) -> Array:
        """Predict each row's class with its regime's model.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict(self._read(X))

    @if_model_has("predict_proba")
    def predict_proba(self, X: Any) -> Array:
        """Return each row's probability of each of `classes_`, by its regime's model.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return self._by_class(self._read(X), lambda model, X: model.predict_proba(X), 0.0)

    @if_model_has("decision_function")
    def decision_function(self, X: Any) -> Array:
        """Return each row's score by its regime's model, very low for a class that it lacks.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes), or (n_samples,) with two classes
        """
        scores = self._by_class(self._read(X), _margins, -_CERTAIN)
        return scores[:, 1] if len(self.classes_) == 2 else scores

    def _by_class(self, table: Table, method: Any, absent: float) -> Array:
        values = np.full((len(table.values), len(self.classes_)), np.nan)
        fallbacks = state_of(self)
        models = [*self.estimators_, fallbacks.pooled]
        for rows, owner in fallbacks.share_out(table, assign(self.detector_, table)):
            model = models[owner]
            found = np.column_stack([method(model, table.rows(rows)), np.full(len(rows), absent)])
            values[rows] = found[:, pd.Index(model.classes_).get_indexer(self.classes_)]
        return values

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy over the rows that can be predicted.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        return self._score(X, y, sample_weight)


# The score of a certainty. It is finite, since scikit-learn's metrics refuse infinity.
_CERTAIN = 1e6


def _margins(model: Any, X: Any) -> Array:
    """Return a classifier's decision function, with a column for each of its classes."""
    if not hasattr(model, "decision_function"):
        probabilities = np.clip(model.predict_proba(X), 0.0, 1.0)
        return np.clip(special.logit(probabilities), -_CERTAIN, _CERTAIN)
    return class_margins(model, X)
