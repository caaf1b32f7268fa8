"""Reading fitted detectors and samples for a display."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.segmented import Segmented
from sklearn_breaks._input import Sample
from sklearn_breaks._utils.typing import Array


def fitted_detector(estimator: BaseEstimator) -> BreakDetector:
    """Return the detector itself, or the one inside a segmented model."""
    if not isinstance(estimator, BreakDetector | Segmented):
        raise TypeError(
            "detector must be a fitted BreakDetector or SegmentedRegressor; got "
            f"{type(estimator).__name__}. From a Pipeline pass the step, such as pipeline[0], "
            "and from a search its best_estimator_."
        )
    check_is_fitted(estimator)
    return estimator.detector_ if isinstance(estimator, Segmented) else estimator


def by_position(sample: Sample, values: Array) -> Array:
    """Spread the values of the rows used over all positions, with NaN at the dropped ones."""
    spread = np.full((len(sample.labels), *values.shape[1:]), np.nan)
    spread[sample.positions] = values
    return spread
