"""Plots, as scikit-learn style displays. Drawing needs matplotlib; importing does not."""

from sklearn_breaks.plotting._coefficients import CoefficientDisplay
from sklearn_breaks.plotting._end_of_sample import EndOfSampleDisplay
from sklearn_breaks.plotting._monitor import MonitorDisplay
from sklearn_breaks.plotting._probabilities import ImpliedProbabilityDisplay
from sklearn_breaks.plotting._regimes import RegimeDisplay
from sklearn_breaks.plotting._stability import StabilityDisplay

__all__ = [
    "CoefficientDisplay",
    "EndOfSampleDisplay",
    "ImpliedProbabilityDisplay",
    "MonitorDisplay",
    "RegimeDisplay",
    "StabilityDisplay",
]
