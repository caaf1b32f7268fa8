"""Any regressor, fitted once a regime."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._estimators import GMMRegressor, MomentEstimator
from sklearn_breaks._estimators.function import FunctionEstimator
from sklearn_breaks._estimators.linear import r2_on_sample
from sklearn_breaks._input import Table, check_columns
from sklearn_breaks._results import Summary
from sklearn_breaks._typing import Array


def _can_predict(regressor: "SegmentedRegressor") -> bool:
    return hasattr(regressor._regime_model(), "predict")


class SegmentedRegressor(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Fit a regressor once a regime, and predict each row with its regime's model.

    Parameters
    ----------
    estimator : regressor, default=None
        Any scikit-learn regressor. The default is the detector's own model.
    detector : BreakDetector, default=None
        Finds the regimes and assigns rows to them. The default detects breaks in `estimator`
        if that is one of this package's, and otherwise in least squares.

    Attributes
    ----------
    detector_ : BreakDetector
    estimators_ : list of length n_breaks + 1
        The fitted regressor of each regime. They see X without its time column.
    n_breaks_, breakpoints_, break_dates_
        As in `BreakDetector`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_breaks import SegmentedRegressor
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    >>> len(SegmentedRegressor(Ridge()).fit(X, y).estimators_)
    2
    """

    def __init__(self, estimator: Any = None, *, detector: BreakDetector | None = None) -> None:
        self.estimator = estimator
        self.detector = detector

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(detector := self._detector(), BreakDetector):
            tags.input_tags.allow_nan = detector._drops_missing
        regressor = get_tags(self._regime_model()).regressor_tags
        tags.regressor_tags.poor_score = bool(regressor and regressor.poor_score)
        return tags

    def _detector(self) -> BreakDetector:
        if self.detector is not None:
            return self.detector
        return BreakDetector(
            self.estimator if isinstance(self.estimator, MomentEstimator) else None
        )

    def _regime_model(self) -> Any:
        options = (self.estimator, getattr(self.detector, "estimator", None), GMMRegressor())
        return next(option for option in options if option is not None)

    def fit(self, X: Any, y: Any) -> Self:
        """Find the regimes and fit the regressor to each.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)

        Returns
        -------
        self
        """
        if not isinstance(self._detector(), BreakDetector):
            raise TypeError(f"detector must be a BreakDetector or None; got {self.detector!r}.")
        if y is None and not isinstance(self._regime_model(), FunctionEstimator):
            raise ValueError(
                "SegmentedRegressor requires y to be passed, but the target y is None."
            )
        detector = clone(self._detector()).fit(X, y)
        estimators = detector.estimators_
        if self.estimator is not None and self.estimator is not self._detector().estimator:
            sample = detector._read(X, y)[1]
            regimes = detector.breakpoints_.searchsorted(sample.positions, side="right")
            rows, estimators = sample.callers_rows(), []
            for regime in range(detector.n_breaks_ + 1):
                inside = regimes == regime
                target = None if sample.y is None else sample.y[inside]
                estimators.append(
                    clone(self.estimator).fit(_rows(sample.table, rows[inside]), target)
                )
        check_columns(self, X, reset=True)
        self.detector_, self.estimators_, self.n_breaks_ = detector, estimators, detector.n_breaks_
        self.breakpoints_, self.break_dates_ = detector.breakpoints_, detector.break_dates_
        return self

    @available_if(_can_predict)
    def predict(self, X: Any) -> Array:
        """Predict each row with its regime's model.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            NaN for rows that the detector's ``missing="drop"`` leaves out.
        """
        check_is_fitted(self)
        table, regimes = self.detector_._assign(X, fitted=self)
        regimes[np.isnan(table.values).any(1)] = -1
        predictions = None
        for regime in np.unique(regimes[regimes >= 0]):
            rows = np.flatnonzero(regimes == regime)
            found = np.asarray(self.estimators_[regime].predict(_rows(table, rows)))
            if predictions is None:
                predictions = np.full((len(regimes), *found.shape[1:]), np.nan)
            predictions[rows] = found
        return np.full(len(regimes), np.nan) if predictions is None else predictions

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R2 over the complete rows; without a `predict`, the moment score.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        if not hasattr(self, "predict"):
            return self._score_moments(X, y)
        return r2_on_sample(self.predict(X), self.detector_._read(X, y)[1], sample_weight)

    def summary(self) -> Summary:
        """Report the breaks, and the regimes of the model in which they were detected.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        return self.detector_.summary()

    def _score_moments(self, X: Any, y: Any) -> float:
        check_is_fitted(self)
        own = isinstance(self.estimators_[0], MomentEstimator)
        if not own:
            raise TypeError("Only GMMRegressor, GELRegressor, GMM and GEL have moments to score.")
        return self.detector_._score_moments(X, y, self.estimators_)


def _rows(table: Table, rows: Array) -> Any:
    return table.source.iloc[rows] if isinstance(table.source, pd.DataFrame) else table.source[rows]
