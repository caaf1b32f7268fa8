"""What a fitted estimator tells its user: errors, warnings and tables."""

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from sklearn_breaks._gmm.estimators.inference import Sandwich
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import Status
from sklearn_breaks._input.columns import listing
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import ConvexHullError, RankWarning, ShortSampleWarning


def report_status(estimator: BaseEstimator, status: Status, model: MomentModel) -> None:
    """Raise if the fit has no answer, and warn if it has a doubtful one."""
    if status == Status.OUTSIDE_HULL:
        raise ConvexHullError(
            "Zero is outside the convex hull of the moments at every starting "
            "value tried, so no probabilities on the rows satisfy them. The model is badly "
            "misspecified or the sample too short: check the moments, or use "
            "divergence='cue' or GMM, which need no hull."
        )
    if status == Status.NOT_FINITE:
        raise ValueError(
            "The moments or their derivatives are non-finite near the starting "
            "value. Choose another theta0, or give bounds."
        )
    if status == Status.NOT_CONVERGED:
        remedy = model.defect or (
            f"Raise max_iter (now {estimator.max_iter}), start nearer the solution, or check that "
            "the moments are smooth and identify every parameter."
        )
        warn(
            f"{type(estimator).__name__} did not converge, so the estimates are not "
            f"reliable. {remedy}",
            ConvergenceWarning,
        )


def reported_covariance(sandwich: Sandwich, model: MomentModel, names: Array) -> Array:
    """Return the covariance with NaN, and a warning, wherever it cannot be estimated."""
    covariance = sandwich.covariance.copy()
    if sandwich.unidentified.any():
        warn(
            f"{listing(names[sandwich.unidentified])} cannot be told apart from "
            "the other parameters (a constant, duplicated or collinear column), so the "
            "standard error is NaN. Drop the column to silence this.",
            RankWarning,
        )
        covariance[sandwich.unidentified] = np.nan
        covariance[:, sandwich.unidentified] = np.nan
    if model.n_rows <= model.n_params:
        warn(
            f"n_samples={model.n_rows} is too few to estimate the variance of "
            f"{len(names)} parameters, so the standard errors are NaN.",
            ShortSampleWarning,
        )
        covariance[:] = np.nan
    return covariance


def report_bandwidth(bandwidth: float | None, n_rows: int) -> None:
    if bandwidth is not None and bandwidth > n_rows:
        warn(
            f"The bandwidth, {bandwidth:g}, exceeds the {n_rows} rows, so "
            "the standard errors are far too small. Choose a smaller one, or 'auto'.",
            ShortSampleWarning,
        )


def coefficient_table(
    names: Array, estimates: Array, errors: Array, df: float = np.inf
) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        z = estimates / errors
    margin = special.stdtrit(df, 0.975) * errors
    columns = {
        "estimate": estimates,
        "std. error": errors,
        "z": z,
        "p-value": 2 * special.stdtr(df, -np.abs(z)),
        "2.5%": estimates - margin,
        "97.5%": estimates + margin,
    }
    return pd.DataFrame(columns, index=names)
