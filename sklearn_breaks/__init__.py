"""Find, date and explain structural breaks, the scikit-learn way."""

from sklearn_breaks import datasets, distributions, exceptions, metrics, plotting
from sklearn_breaks._covariance import HAC
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.monitor import DriftMonitor
from sklearn_breaks._detectors.segmented import SegmentedRegressor
from sklearn_breaks._estimators import GEL, GMM, GELRegressor, GMMRegressor
from sklearn_breaks._inference.diagnosis import diagnose
from sklearn_breaks._inference.end_of_sample import end_of_sample_test
from sklearn_breaks._inference.multiple import multiple_break_test
from sklearn_breaks._inference.sowell import sowell_test
from sklearn_breaks._inference.stability import stability_test
from sklearn_breaks._moments import ResidualMoments

__version__ = "0.1.0"

__all__ = [
    "GEL",
    "GMM",
    "HAC",
    "BreakDetector",
    "DriftMonitor",
    "GELRegressor",
    "GMMRegressor",
    "ResidualMoments",
    "SegmentedRegressor",
    "datasets",
    "diagnose",
    "distributions",
    "end_of_sample_test",
    "exceptions",
    "metrics",
    "multiple_break_test",
    "plotting",
    "sowell_test",
    "stability_test",
]
