"""Find, date and explain structural breaks, the scikit-learn way."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from sklearn_breaks import datasets, distributions, exceptions, metrics, plotting
    from sklearn_breaks._adapters.logged import LoggedClassifier, LoggedRegressor
    from sklearn_breaks._detectors.classifier import SegmentedClassifier
    from sklearn_breaks._detectors.detector import BreakDetector
    from sklearn_breaks._detectors.grouped import GroupedBreakDetector
    from sklearn_breaks._detectors.segmented import SegmentedRegressor
    from sklearn_breaks._detectors.weighted import BreakWeighted
    from sklearn_breaks._gmm.covariance import HAC
    from sklearn_breaks._gmm.estimators.function import GEL, GMM
    from sklearn_breaks._gmm.estimators.linear import GELRegressor, GMMRegressor
    from sklearn_breaks._gmm.moments import ResidualMoments
    from sklearn_breaks._monitoring.drift_monitor import DriftMonitor
    from sklearn_breaks._monitoring.online_monitor import OnlineMonitor
    from sklearn_breaks._stability.diagnosis import diagnose
    from sklearn_breaks._stability.end_of_sample.window import end_of_sample_test
    from sklearn_breaks._stability.multiple_breaks import multiple_break_test
    from sklearn_breaks._stability.single_break import stability_test
    from sklearn_breaks._stability.sowell import sowell_test

__version__ = "0.3.0"

__all__ = [
    "GEL",
    "GMM",
    "HAC",
    "BreakDetector",
    "BreakWeighted",
    "DriftMonitor",
    "GELRegressor",
    "GMMRegressor",
    "GroupedBreakDetector",
    "LoggedClassifier",
    "LoggedRegressor",
    "OnlineMonitor",
    "ResidualMoments",
    "SegmentedClassifier",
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

# Names load on first use. A worker process then needs only NumPy and SciPy, and starts in a
# third of the time that importing scikit-learn and pandas would take.
_HOMES = {
    "BreakDetector": "_detectors.detector",
    "BreakWeighted": "_detectors.weighted",
    "DriftMonitor": "_monitoring.drift_monitor",
    "GEL": "_gmm.estimators.function",
    "GELRegressor": "_gmm.estimators.linear",
    "GMM": "_gmm.estimators.function",
    "GMMRegressor": "_gmm.estimators.linear",
    "GroupedBreakDetector": "_detectors.grouped",
    "HAC": "_gmm.covariance",
    "LoggedClassifier": "_adapters.logged",
    "LoggedRegressor": "_adapters.logged",
    "OnlineMonitor": "_monitoring.online_monitor",
    "ResidualMoments": "_gmm.moments",
    "SegmentedClassifier": "_detectors.classifier",
    "SegmentedRegressor": "_detectors.segmented",
    "diagnose": "_stability.diagnosis",
    "end_of_sample_test": "_stability.end_of_sample.window",
    "multiple_break_test": "_stability.multiple_breaks",
    "sowell_test": "_stability.sowell",
    "stability_test": "_stability.single_break",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
