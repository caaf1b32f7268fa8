"""Linear regression, with or without instruments."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from sklearn_breaks._covariance import HAC
from sklearn_breaks._estimators.base import MomentEstimator
from sklearn_breaks._estimators.first_stage import first_stage_strength, is_identified, warn_if_weak
from sklearn_breaks._estimators.methods import GELEstimator, GMMEstimator
from sklearn_breaks._input import Sample, Table, select
from sklearn_breaks._input.columns import listing
from sklearn_breaks._moments import LinearModel, MomentModel, RowWindows
from sklearn_breaks._solvers import Fit, FitBatch, GMMMethod, Method
from sklearn_breaks._typing import Array


def r2_on_sample(predictions: Array, sample: Sample, sample_weight: Any) -> float:
    """Return the R2 of predictions for the caller's rows, over those that the sample kept."""
    rows = sample.callers_rows()
    weights = None if sample_weight is None else np.asarray(sample_weight)[rows]
    return float(r2_score(sample.y, predictions[rows], sample_weight=weights))


class LinearEstimator(RegressorMixin, MomentEstimator):
    """Sorts X's columns into regressors and instruments."""

    endog: Any
    instruments: Any
    fit_intercept: bool

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The regressors and the instruments.
        y : array-like of shape (n_samples,)
            The target.

        Returns
        -------
        self
        """
        return self._fit(X, y)

    def predict(self, X: Any) -> Array:
        """Predict from the regressors; the instruments are not used.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            With ``missing="drop"``, NaN where a regressor is missing.
        """
        return self._predict(self._read_features(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R2, which favours least squares; see `metrics.moment_scorer` for IV models.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        return r2_on_sample(self.predict(X), self._read(X, y, index_clock=False), sample_weight)

    def _predict(self, X: Array) -> Array:
        return X[:, ~self._is_instrument] @ self.coef_ + self.intercept_

    def _roles(self, table: Table) -> tuple[Array, Array]:
        """Return the masks of the endogenous regressors and of the excluded instruments."""
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise ValueError(f"fit_intercept must be True or False; got {self.fit_intercept!r}.")
        endog = select("endog", self.endog, table.names, table.source)
        excluded = select("instruments", self.instruments, table.names, table.source)
        if (endog & excluded).any():
            raise ValueError(
                f"{listing(np.array(table.names)[endog & excluded])} cannot be in both endog and "
                "instruments. List only the excluded instruments; exogenous regressors need no "
                "mention."
            )
        if excluded.sum() < endog.sum():
            raise ValueError(
                f"The model is not identified: {endog.sum()} endogenous regressors need at least "
                f"as many excluded instruments, but there are {excluded.sum()}. Add columns to "
                "instruments=."
            )
        if excluded.all() and not self.fit_intercept:
            raise ValueError("The model has no regressors. Add some, or set fit_intercept=True.")
        return endog, excluded

    def _param_names(self, table: Table) -> list[str]:
        regressors = [table.names[j] for j in np.flatnonzero(~self._roles(table)[1])]
        return ["intercept"] * bool(self.fit_intercept) + regressors

    def _bind(self, sample: Sample, changing: Any = None, *, strict: bool = True) -> LinearModel:
        assert sample.y is not None
        endog, excluded = self._roles(sample.table)
        offset = int(self.fit_intercept)
        x = np.ones((offset + np.sum(~excluded), len(sample)))
        x[offset:] = sample.X.T[~excluded]
        is_endog = np.concatenate([np.zeros(offset, dtype=bool), endog[~excluded]])
        may_change = self._changing(sample.table, changing, excluded)
        model = LinearModel(x, sample.y, is_endog, sample.X.T[excluded], may_change)
        if not is_identified(model):
            names = np.array(sample.table.names)
            raise ValueError(
                f"The model is not identified{'' if strict else ' in one of the regimes'}: the "
                f"instruments ({listing(names[excluded])}) cannot tell the endogenous regressors "
                f"({listing(names[endog])}) apart from each other or from the exogenous ones. Add "
                "an instrument that is not a combination of the other columns and that moves "
                "each regressor in its own way."
            )
        return model

    def _changing(self, table: Table, changing: Any, excluded: Array) -> Array:
        """Return which parameters may break. Positions count X's columns, as elsewhere."""
        offset = int(self.fit_intercept)
        if changing is None:
            return np.ones(offset + np.sum(~excluded), dtype=bool)
        keys = changing(table.source) if callable(changing) else changing
        keys = list(keys) if np.iterable(keys) and not isinstance(keys, str) else [keys]
        intercept = bool(offset) and "intercept" not in table.names and "intercept" in keys
        keys = [key for key in keys if not (intercept and key == "intercept")]
        known = table.names + ["intercept"] * (offset and all(isinstance(key, str) for key in keys))
        columns = select("changing", keys, known)[: len(table.names)]
        if (columns & excluded).any():
            raise ValueError(
                f"changing names {listing(np.array(table.names)[columns & excluded])}, but "
                "instruments have no coefficients. Name regressors or 'intercept'."
            )
        return np.concatenate([np.full(offset, intercept), columns[~excluded]])

    def _changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        if model.changing.all():
            return super()._changing_columns(model, table)
        columns = np.zeros(len(table.names), dtype=bool)
        columns[~self._is_instrument] = model.changing[int(self.fit_intercept) :]
        return columns, bool(self.fit_intercept and model.changing[0])

    def _users_moments(self, X: Array, y: Array | None) -> Array:
        exogenous = ~(self._is_endog | self._is_instrument)
        constant = np.ones((len(X), int(self.fit_intercept)))
        z = np.hstack([constant, X[:, exogenous], X[:, self._is_instrument]])
        return z * (y - self._predict(X))[:, None]

    def _store_model(self, sample: Sample, model: Any, context: str) -> None:
        self._is_endog, self._is_instrument = self._roles(sample.table)
        self.intercept_ = float(self.params_[0]) if self.fit_intercept else 0.0
        self.coef_ = self.params_[int(self.fit_intercept) :].copy()
        self.first_stage_ = first_stage_strength(model, self.param_names_)
        warn_if_weak(self.first_stage_, context)

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        return {} if self.first_stage_ is None else {"First stage": self.first_stage_}


class GMMRegressor(LinearEstimator, GMMEstimator):
    """Linear regression by least squares, 2SLS or efficient GMM.

    Instruments are columns of X, so that every cross-validation splitter slices them.

    Parameters
    ----------
    endog : names, positions, mask or callable, default=None
        The endogenous regressors. A callable, such as `make_column_selector`, is given X.
    instruments : names, positions, mask or callable, default=None
        The excluded instruments. Every column in neither list is an exogenous regressor;
        with no lists the model is least squares.
    fit_intercept : bool, default=True
        Whether to add a constant to the regressors and the instruments.
    method : {"two-step", "2sls", "iterated", "cue"}, default="two-step"
        How the moments are weighted. The first step is always 2SLS.
    cov : {"robust", "homoskedastic", "hac"} or HAC, default="robust"
        The variance behind the weights and the standard errors.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out.
    max_iter : int, default=200
        The most iterations of "iterated" and "cue".
    tol : float, default=1e-12
        The remaining decrease of the criterion at which the solver stops.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The intercept, then `coef_`.
    param_names_ : ndarray of shape (n_params,)
    coef_ : ndarray of shape (n_regressors,)
        In X's order. A column that depends on earlier ones gets zero, and a warning.
    intercept_ : float
    cov_params_ : ndarray of shape (n_params, n_params)
    std_errors_ : ndarray of shape (n_params,)
    j_test_ : HypothesisTest
        The test of the overidentifying restrictions.
    first_stage_ : DataFrame or None
        Each endogenous regressor's partial R2 and conditional F statistic.
    implied_probabilities_ : ndarray of shape (n_samples,)
        Back and Brown's weights on the rows, shrunk towards uniform if any is negative.
    bandwidth_ : float or None
        The HAC bandwidth used.
    converged_ : bool
    n_iter_, n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    Examples
    --------
    >>> from sklearn_breaks import GMMRegressor
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, _ = make_iv_breaks("no-break", 5000, random_state=0)
    >>> model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"]).fit(X, y)
    >>> model.params_.round(1)
    array([1. , 0.1])
    """

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
        *,
        fit_intercept: bool = True,
        method: str = "two-step",
        cov: str | HAC = "robust",
        missing: str = "raise",
        max_iter: int = 200,
        tol: float = 1e-12,
    ) -> None:
        self.endog = endog
        self.instruments = instruments
        self.fit_intercept = fit_intercept
        self.method = method
        self.cov = cov
        self.missing = missing
        self.max_iter = max_iter
        self.tol = tol

    def _fit_jointly(self, method: Method, problem: FitBatch[RowWindows]) -> Fit:
        # Sharing coefficients across regimes overidentifies least squares; it stays least squares.
        assert isinstance(problem.model, LinearModel) and isinstance(method, GMMMethod)
        if problem.model.is_least_squares:
            method = replace(method, steps="one-step")
        return method.fit(problem)

    def _describe(self) -> dict[str, str]:
        facts = super()._describe()
        return facts if self._is_instrument.any() else facts | {"Method": "least squares"}


class GELRegressor(LinearEstimator, GELEstimator):
    """Linear regression with instruments by generalised empirical likelihood.

    Parameters
    ----------
    endog, instruments, fit_intercept
        As in `GMMRegressor`.
    divergence : {"el", "et", "cue", "etel"} or float, default="el"
        Empirical likelihood, exponential tilting, continuous updating, exponentially tilted
        empirical likelihood, or a Cressie-Read exponent (-1 is EL, 0 is ET and 1 is CUE).
    smoothing : {"truncated", "bartlett", "parzen", "quadratic-spectral"}, default=None
        Smooths the moments over time, for dependent data. "truncated" averages
        ``2 * bandwidth + 1`` rows. The others name the HAC kernel that the smoothing implies,
        and `bandwidth` is that kernel's.
    bandwidth : {"auto", "andrews", "newey-west"} or float, default="auto"
        "auto" is Andrews's rule.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out.
    max_iter : int, default=200
        The most steps of the outer solver.
    tol : float, default=1e-12
        The remaining decrease of the criterion at which the solver stops.

    Attributes
    ----------
    multipliers_ : ndarray of shape (n_moments,)
        For the constant, the exogenous regressors, then the instruments. With EL, row t's
        probability is proportional to ``1 / (1 - multipliers_ @ g_t)``.
    implied_probabilities_ : ndarray of shape (n_samples,)
        Weights on the rows under which the (smoothed) moments hold. CUE's may be negative.
    lr_test_, lm_test_, j_test_ : HypothesisTest
        Three tests of the overidentifying restrictions.
    bandwidth_ : float or None
        The smoothing bandwidth used.

    See Also
    --------
    GMMRegressor : Describes the other fitted attributes.

    Examples
    --------
    >>> from sklearn_breaks import GELRegressor
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, _ = make_iv_breaks("no-break", 5000, random_state=0)
    >>> model = GELRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"]).fit(X, y)
    >>> model.params_.round(1), model.lr_test_.df
    (array([1. , 0.1]), 3)
    """

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
        *,
        fit_intercept: bool = True,
        divergence: str | float = "el",
        smoothing: str | None = None,
        bandwidth: str | float = "auto",
        missing: str = "raise",
        max_iter: int = 200,
        tol: float = 1e-12,
    ) -> None:
        self.endog = endog
        self.instruments = instruments
        self.fit_intercept = fit_intercept
        self.divergence = divergence
        self.smoothing = smoothing
        self.bandwidth = bandwidth
        self.missing = missing
        self.max_iter = max_iter
        self.tol = tol
