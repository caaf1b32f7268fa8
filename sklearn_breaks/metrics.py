"""Scoring models by their moment conditions."""

from collections.abc import Callable
from typing import Any

from sklearn.pipeline import Pipeline

from sklearn_breaks._adapters.kinds import is_moment_estimator, kind_of
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.regimes import detector_parts
from sklearn_breaks._detectors.segmented import SegmentedRegressor, segmented_parts
from sklearn_breaks._gmm.estimators.base import estimator_parts
from sklearn_breaks._gmm.estimators.protocol import RegimeRows
from sklearn_breaks._gmm.estimators.scoring import moment_score
from sklearn_breaks._monitoring.drift_monitor import DriftMonitor, monitor_parts

__all__ = ["moment_scorer"]

# How each class that wraps a model pairs rows with their fitted models.
_PARTS: dict[type, Callable[[Any, Any, Any], list[RegimeRows]]] = {
    BreakDetector: detector_parts,
    SegmentedRegressor: segmented_parts,
    DriftMonitor: monitor_parts,
}


def moment_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score how well a fitted model's moment conditions hold on some rows.

    R2 prefers biased least squares to a correct instrumental-variables fit. This score is
    ``-g' V^-1 g``, with ``g`` the mean moment on the rows given and ``V`` the variance of one
    training row's moments. It is zero at best and does not depend on units. Pass it as
    ``scoring=`` to compare models that have the same moment conditions.

    Parameters
    ----------
    estimator : fitted estimator
        One of this package's, possibly at the end of a Pipeline or inside a search. With
        regimes, each one's score counts in proportion to its rows.
    X : array-like or DataFrame of shape (n_samples, n_features)
    y : array-like of shape (n_samples,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn_breaks import GMMRegressor
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> from sklearn_breaks.metrics import moment_scorer
    >>> X, y, _ = make_iv_breaks("no-break", 5000, random_state=0)
    >>> model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    >>> bool(cross_val_score(model, X, y, scoring=moment_scorer).mean() > -0.02)
    True
    """
    if isinstance(estimator, Pipeline):
        features = estimator[:-1].transform(X) if len(estimator) > 1 else X
        return moment_scorer(estimator[-1], features, y)
    if hasattr(estimator, "best_estimator_"):
        return moment_scorer(estimator.best_estimator_, X, y)
    for wrapper, parts in _PARTS.items():
        if isinstance(estimator, wrapper):
            return moment_score(parts(estimator, X, y))
    if not is_moment_estimator(estimator):
        raise TypeError(
            f"{type(estimator).__name__} has no moment conditions to score. Use GMMRegressor, "
            "GELRegressor, GMM or GEL, or another scorer."
        )
    return moment_score(estimator_parts(kind_of(estimator), X, y))
