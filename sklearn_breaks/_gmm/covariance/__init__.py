"""Variances of sums of moments, and the smoothing that GEL uses in their place."""

from sklearn_breaks._gmm.covariance.long_run import (
    HAC,
    LongRun,
    check_cov,
    tune_long_run,
    variance_ratio,
)
from sklearn_breaks._gmm.covariance.smoothing import Smoother, check_smoothing, tune_smoother

__all__ = [
    "HAC",
    "LongRun",
    "Smoother",
    "check_cov",
    "check_smoothing",
    "tune_long_run",
    "tune_smoother",
    "variance_ratio",
]
