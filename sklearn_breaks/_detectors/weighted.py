"""One model of all rows, in which earlier regimes count for less."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._adapters.capabilities import (
    is_frozen,
    is_predictor,
    weight_params,
)
from sklearn_breaks._detectors.weighted_fit import weighted_fit
from sklearn_breaks._detectors.wrapper import DetectorWrapper, if_model_has, spread
from sklearn_breaks._input import Table
from sklearn_breaks._utils.options import missing_target
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import ignoring, once_a_fit
from sklearn_breaks.exceptions import DriftWarning


class BreakWeighted(DetectorWrapper):
    """Fit one model to all rows, with earlier regimes weighted down, to forecast the last.

    The further a regime lies from the last, and the better the last can stand alone, the less
    it counts. A backtest on the model's own errors decides how far weights also fall with age,
    and how far to trust the last regime to go on. With neither break nor drift every weight is 1,
    and this is the plain estimator.

    Parameters
    ----------
    estimator : regressor or classifier
        Its `fit`, or that of a Pipeline's last step, must take `sample_weight`.
    detector : BreakDetector or FrozenEstimator, default=None
        Finds the regimes; a frozen one keeps those that it has. Unless it has an estimator of
        its own, it detects breaks in `estimator`.

    Attributes
    ----------
    estimator_ : estimator
        The weighted fit. It sees X without its time column.
    sample_weight_ : ndarray of shape (n_samples,)
        Each training row's weight, in the order given: 1 for the latest row, times any
        weight passed to `fit`. It is 0 for a row that was dropped or left out.
    classes_ : ndarray of shape (n_classes,)
        For a classifier.
    detector_ : BreakDetector
    n_breaks_, breakpoints_, break_dates_
        As in `BreakDetector`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    References
    ----------
    Pesaran, M. H., Pick, A. and Pranovich, M. (2013). Optimal forecasts in the presence of
    structural breaks. Journal of Econometrics 177, 134-152.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_breaks import BreakWeighted
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 2))
    >>> y = X[:, 0] + 3 * (np.arange(500) >= 440) + rng.normal(size=500)
    >>> model = BreakWeighted(Ridge()).fit(X, y)
    >>> bool(model.sample_weight_[0] < 0.01), float(model.sample_weight_[-1])
    (True, 1.0)
    """

    def __init__(self, estimator: Any, *, detector: Any = None) -> None:
        self.estimator = estimator
        self.detector = detector

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.estimator_type = inner.estimator_type
        tags.regressor_tags = inner.regressor_tags
        tags.classifier_tags = inner.classifier_tags and replace(
            inner.classifier_tags, multi_label=False
        )
        return tags

    def _model(self) -> Any:
        return self.estimator

    @once_a_fit()
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Find the regimes, weigh them, and fit the estimator.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            Whatever the estimator takes.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        sample_weight : array-like of shape (n_samples,), optional
            For the detector and the estimator. The regimes' weights multiply it.
        **params : dict
            For the estimator's `fit`.

        Returns
        -------
        self
        """
        if not is_predictor(self.estimator) or is_frozen(self.estimator):
            raise TypeError(
                f"estimator must be a regressor or classifier that can be fitted; got "
                f"{self.estimator!r}."
            )
        if y is None:
            raise missing_target(self)
        weight_params(self.estimator, np.ones(1))  # fail now, not on the day of the first break
        with ignoring(DriftWarning):  # the weights follow it
            detector, training = self._detect(X, y, sample_weight, params)
        sample = training.sample
        self.estimator_, weights = weighted_fit(self.estimator, training, detector.is_drifting_)
        self._store(detector, X)
        given = 1.0 if sample.weights is None else sample.weights
        self.sample_weight_ = sample.in_callers_order(weights * given, 0.0)
        if is_classifier(self):
            self.classes_ = self.estimator_.classes_
        return self

    def _latest_fit(self) -> Any:
        return self.estimator_

    def _read(self, X: Any) -> Table:
        """Read X. Every row is taken to be of the last regime, so none needs a clock."""
        check_is_fitted(self)
        return self._read_features(self.detector_, X, fitted=self, needs_times=False)

    def _apply(self, method: str, table: Table) -> Array:
        rows = np.flatnonzero(~table.incomplete())
        parts = [(rows, getattr(self.estimator_, method)(table.rows(rows)))] if len(rows) else []
        return spread(parts, len(table.values))

    def _predict(self, table: Table) -> Array:
        return self._apply("predict", table)

    def predict(self, X: Any) -> Array:
        """Predict as of the last regime, whatever the rows' times.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
        """
        return self._predict(self._read(X))

    @if_model_has("predict_proba")
    def predict_proba(self, X: Any) -> Array:
        """Return each row's probability of each of `classes_`.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return self._apply("predict_proba", self._read(X))

    @if_model_has("decision_function")
    def decision_function(self, X: Any) -> Array:
        """Return the estimator's decision function.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes), or (n_samples,) with two classes
        """
        return self._apply("decision_function", self._read(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R2, or for a classifier the accuracy, over the rows that can be predicted.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        return self._score(X, y, sample_weight)
