"""Any regressor, fitted once a regime."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._detectors.comparison import is_same_model
from sklearn_breaks._detectors.detection import fit_detector
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.regimes import (
    assign,
    read_features,
    read_rows,
    split,
    with_time_effects,
)
from sklearn_breaks._estimators import GMMRegressor, Part, find_kind, kind_of
from sklearn_breaks._estimators.base import MomentEstimator
from sklearn_breaks._estimators.fitting import mark_as_regime
from sklearn_breaks._estimators.scoring import moment_score, r2
from sklearn_breaks._estimators.state import VersionedEstimator
from sklearn_breaks._input import Sample, Table, check_columns
from sklearn_breaks._results import Summary
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import holding_warnings, once_a_fit, warn


class DefaultDetector(BreakDetector):
    """What ``detector=None`` turns into once one of its options is set.

    While its own estimator is None, it detects in the model that ``detector=None`` would.
    """


def _can_predict(regressor: "SegmentedRegressor") -> bool:
    return hasattr(_regime_model(regressor), "predict")


class SegmentedRegressor(MetaEstimatorMixin, RegressorMixin, VersionedEstimator):
    """Fit a regressor once a regime, and predict each row with its regime's model.

    Parameters
    ----------
    estimator : regressor, default=None
        Any scikit-learn regressor. The default is the detector's own model. If it has the
        class and parameters of that model, the detector's fits are used, which share the
        coefficients not named in `changing`. Any other is fitted to each regime alone.
    detector : BreakDetector, default=None
        Finds the regimes and assigns rows to them. The default detects breaks in `estimator`
        if that is one of this package's, and otherwise in least squares. Its options, such as
        ``detector__alpha``, can be set and searched like those of any other.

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
        if isinstance(self.detector, BreakDetector | None):
            tags.input_tags.allow_nan = get_tags(_detector(self)).input_tags.allow_nan
        regressor = get_tags(_regime_model(self)).regressor_tags
        tags.regressor_tags.poor_score = bool(regressor and regressor.poor_score)
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters, among them those of the default detector, such as ``detector__alpha``.

        Parameters
        ----------
        **params : dict

        Returns
        -------
        self
        """
        has_detector = params.get("detector", self.detector) is not None
        if not has_detector and any(key.startswith("detector__") for key in params):
            params["detector"] = DefaultDetector()
        return super().set_params(**params)

    @once_a_fit()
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
        if not isinstance(self.detector, BreakDetector | None):
            raise TypeError(f"detector must be a BreakDetector or None; got {self.detector!r}.")
        kind = find_kind(_regime_model(self))
        if y is None and (kind is None or kind.target == "required"):
            raise ValueError(
                "SegmentedRegressor requires y to be passed, but the target y is None."
            )
        detector = clone(_detector(self))
        sample = _fit_and_read(detector, X, y)
        if self.estimator is None or is_same_model(self.estimator, detector.estimator):
            estimators = detector.estimators_
        else:
            estimators = _fit_each_regime(self.estimator, sample, detector.breakpoints_)
        check_columns(self, X, reset=True)
        self.detector_ = detector
        self.estimators_ = estimators
        self.n_breaks_ = detector.n_breaks_
        self.breakpoints_ = detector.breakpoints_
        self.break_dates_ = detector.break_dates_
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
        table = read_features(self.detector_, X, fitted=self)
        regimes = assign(self.detector_, table)
        predictors = [Predictor(estimator) for estimator in self.estimators_]
        models = with_time_effects(self.detector_, predictors, table, regimes)
        regimes[np.isnan(table.values).any(1)] = -1
        predictions = None
        for regime in np.unique(regimes[regimes >= 0]):
            rows = np.flatnonzero(regimes == regime)
            found = models[regime].predict(table, rows)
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
            return moment_score(segmented_parts(self, X, y), sample_weight)
        check_is_fitted(self)
        sample = read_rows(self.detector_, X, y, fitted=self)
        predictors: list[Any] = [Predictor(estimator) for estimator in self.estimators_]
        return r2(split(self.detector_, sample, predictors), sample_weight)

    def summary(self) -> Summary:
        """Report the breaks, and the regimes of the model in which they were detected.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        return self.detector_.summary()


@dataclass(frozen=True)
class Predictor:
    """Any fitted regressor, which is given rows in the user's own kind of table."""

    estimator: Any

    def predict(self, table: Table, rows: Array) -> Array:
        return np.asarray(self.estimator.predict(table.rows(rows)))


def segmented_parts(regressor: SegmentedRegressor, X: Any, y: Any) -> list[Part]:
    """Read X and y, and split them among the regimes' moment models."""
    check_is_fitted(regressor)
    if find_kind(regressor.estimators_[0]) is None:
        raise TypeError("Only GMMRegressor, GELRegressor, GMM and GEL have moments to score.")
    models = [kind_of(estimator).fitted() for estimator in regressor.estimators_]
    sample = read_rows(regressor.detector_, X, y, fitted=regressor)
    return split(regressor.detector_, sample, models)


def _detector(regressor: SegmentedRegressor) -> BreakDetector:
    """Return the detector that the regressor's options describe."""
    given = regressor.detector
    if given is not None and not isinstance(given, DefaultDetector):
        return given
    detector = BreakDetector() if given is None else BreakDetector(**given.get_params(deep=False))
    if detector.estimator is None and find_kind(regressor.estimator) is not None:
        detector.estimator = regressor.estimator
    return detector


def _regime_model(regressor: SegmentedRegressor) -> Any:
    options = (regressor.estimator, getattr(regressor.detector, "estimator", None), GMMRegressor())
    return next(option for option in options if option is not None)


def _fit_and_read(detector: BreakDetector, X: Any, y: Any) -> Sample:
    """Fit the detector, and return its sample without reading the data again."""
    if type(detector).fit is BreakDetector.fit:
        return fit_detector(detector, X, y)
    return read_rows(detector.fit(X, y), X, y)  # a subclass's own fit must run


def _fit_each_regime(estimator: Any, sample: Sample, breakpoints: Array) -> list[Any]:
    edges = [0, *sample.positions.searchsorted(breakpoints), len(sample)]
    estimators = []
    for index, span in enumerate(pairwise(edges)):
        regime = sample.take(*span)
        target = None if regime.y is None else regime.y.copy()  # the estimator may write to it
        with holding_warnings() as held:
            fitted = clone(estimator).fit(sample.table.rows(regime.callers_rows()), target)
        context = f"In regime {index}: " if len(breakpoints) else ""
        for message, category in held:
            warn(context + message, category)
        if isinstance(fitted, MomentEstimator):
            mark_as_regime(fitted)
        estimators.append(fitted)
    return estimators
