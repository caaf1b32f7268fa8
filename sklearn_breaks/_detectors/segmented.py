"""Any regressor, fitted once a regime."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin, is_classifier
from sklearn.linear_model import LinearRegression
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._adapters.capabilities import is_frozen, last_step
from sklearn_breaks._adapters.corrected import RawInputFit
from sklearn_breaks._adapters.kinds import find_kind, is_moment_estimator, kind_of
from sklearn_breaks._detectors.comparison import is_same_model
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.regime_fits import Fallbacks, RegimeFitter
from sklearn_breaks._detectors.regimes import assign, read_rows, split, with_time_effects
from sklearn_breaks._detectors.wrapper import DefaultDetector, DetectorWrapper, if_model_has, spread
from sklearn_breaks._gmm.estimators.linear import GMMRegressor
from sklearn_breaks._gmm.estimators.protocol import RegimeRows
from sklearn_breaks._gmm.estimators.scoring import moment_score
from sklearn_breaks._input import Table, read_table
from sklearn_breaks._input.keys import split_units
from sklearn_breaks._input.labels import target_of
from sklearn_breaks._utils.options import missing_target
from sklearn_breaks._utils.state import set_state, state_of
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import once_a_fit, warn
from sklearn_breaks.exceptions import InputWarning


class Segmented(DetectorWrapper):
    """What `SegmentedRegressor` and `SegmentedClassifier` share."""

    def __init__(self, estimator: Any = None, *, detector: Any = None) -> None:
        self.estimator = estimator
        self.detector = detector

    def _detectors_model(self) -> Any:
        detector = self.detector.estimator if is_frozen(self.detector) else self.detector
        return getattr(detector, "estimator", None)

    def _fit(self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> Self:
        model = self._model()
        kind = find_kind(model)
        if y is None and (kind is None or kind.target == "required"):
            raise missing_target(self)
        detector, training = self._detect(X, y, sample_weight, params)
        if self._shares_fits(detector) and not training.params:
            estimators = detector.estimators_
            fallbacks = Fallbacks()
        else:
            estimators, fallbacks = RegimeFitter(model, training).fit(detector.n_breaks_ + 1)
        self._store(detector, X)
        set_state(self, fallbacks)
        self.estimators_ = estimators
        if training.sample.classes is not None:
            self.classes_ = np.unique(target_of(training.sample))
        return self

    def _shares_fits(self, detector: BreakDetector) -> bool:
        """Whether the detector's own regime models are the ones wanted."""
        model = self._model()
        if is_frozen(model):  # it cannot be refitted, only corrected
            return is_same_model(model, detector.estimator)
        if is_frozen(self.detector) or not is_moment_estimator(model):
            return False
        return self.estimator is None or is_same_model(model, detector.estimator)

    def _latest_fit(self) -> Any:
        return self.estimators_[-1]

    def _read(self, X: Any) -> Table:
        check_is_fitted(self)
        return self._read_features(self.detector_, X, fitted=self)

    def _predict(self, table: Table) -> Array:
        regimes = assign(self.detector_, table)
        predictors = [RawInputFit(estimator) for estimator in self.estimators_]
        models = [*with_time_effects(self.detector_, predictors, table, regimes)]
        fallbacks = state_of(self)
        models.append(RawInputFit(fallbacks.pooled))
        lots = fallbacks.share_out(table, regimes)
        parts = [(rows, models[owner].predict(table, rows)) for rows, owner in lots]
        return spread(parts, len(table.values))


class SegmentedRegressor(RegressorMixin, Segmented):
    """Fit a regressor once a regime, and predict each row with its regime's model.

    Parameters
    ----------
    estimator : regressor, default=None
        Any scikit-learn regressor. The default is the detector's own model. If that is one of
        this package's and has the same parameters, the detector's fits are used, which share
        the coefficients not named in `changing`. Any other is fitted to each regime alone.
    detector : BreakDetector or FrozenEstimator, default=None
        Finds the regimes and assigns rows to them; a frozen one keeps those that it has. The
        default detects breaks in `estimator` if that is, or ends in, one of this package's, or
        if X is sparse or holds categories, text or gaps. Otherwise it uses least squares. Its
        options, such as ``detector__alpha``, can be set and searched like those of any other.

    Attributes
    ----------
    detector_ : BreakDetector
    estimators_ : list of length n_breaks + 1
        The fitted regressor of each regime. They see X without its time column. A regime too
        short for the estimator gets the model of all rows, with a warning.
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        regressor = get_tags(self._model()).regressor_tags
        tags.regressor_tags.poor_score = bool(regressor and regressor.poor_score)
        return tags

    def _model(self) -> Any:
        options = (self.estimator, self._detectors_model(), GMMRegressor())
        return next(option for option in options if option is not None)

    def _watched_model(self, detector: BreakDetector, X: Any, y: Any) -> Any:
        model = self.estimator
        if model is None:
            return None
        is_default = isinstance(self.detector, DefaultDetector | None)
        if is_default and (is_frozen(model) or is_moment_estimator(last_step(model))):
            return model
        if not _suits_least_squares(detector, X):
            return model
        # Only scikit-learn's least squares takes several targets.
        return LinearRegression() if np.prod(np.asarray(y).shape[1:]) > 1 else None

    @once_a_fit()
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Find the regimes and fit the regressor to each.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            Whatever the estimator takes.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        sample_weight : array-like of shape (n_samples,), optional
            For the detector and the estimator.
        **params : dict
            For the estimator's `fit`. Those with an entry for each row are split by regime.

        Returns
        -------
        self
        """
        if is_classifier(self._model()):
            warn(
                f"{type(last_step(self._model())).__name__} is a classifier, but "
                "SegmentedRegressor takes y for a quantity: the breaks depend on how the classes "
                "are coded, and the score is R2. Use SegmentedClassifier.",
                InputWarning,
            )
        return self._fit(X, y, sample_weight, params)

    @if_model_has("predict")
    def predict(self, X: Any) -> Array:
        """Predict each row with its regime's model.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            With the detector's ``missing="drop"``, NaN for rows with gaps, unless the estimator
            takes them.
        """
        return self._predict(self._read(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R2 over the rows that can be predicted; without a `predict`, the moment score.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        if not hasattr(self, "predict"):
            return moment_score(segmented_parts(self, X, y), sample_weight)
        return self._score(X, y, sample_weight)


def segmented_parts(regressor: SegmentedRegressor, X: Any, y: Any) -> list[RegimeRows]:
    """Read X and y, and split them among the regimes' moment models."""
    check_is_fitted(regressor)
    if not is_moment_estimator(last_step(regressor.estimators_[0])):
        raise TypeError("Only GMMRegressor, GELRegressor, GMM and GEL have moments to score.")
    models = [kind_of(estimator).fitted() for estimator in regressor.estimators_]
    sample = read_rows(regressor.detector_, X, y, fitted=regressor)
    return split(regressor.detector_, sample, models)


def _suits_least_squares(detector: BreakDetector, X: Any) -> bool:
    """Whether X is a dense table of numbers, whose gaps, if any, may be dropped."""
    if sparse.issparse(X):
        return False
    time = detector.time
    if detector.unit is not None:
        _, X, time = split_units(X, detector.unit, time)
    try:
        table = read_table(X, time, index_clock=False)
    except (TypeError, ValueError):  # the detector will meet any fault but the columns' types
        return False
    return detector.missing == "drop" or not table.incomplete().any()
