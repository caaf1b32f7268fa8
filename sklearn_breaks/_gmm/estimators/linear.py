"""Linear regression, with or without instruments."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from sklearn_breaks._gmm.covariance import HAC
from sklearn_breaks._gmm.estimators.base import HasCov, MomentEstimator
from sklearn_breaks._gmm.estimators.linear_kind import LinearKind
from sklearn_breaks._utils.typing import Array, Columns


class LinearEstimator(RegressorMixin, MomentEstimator):
    """The methods of `GMMRegressor` and `GELRegressor`."""

    def _kind(self) -> LinearKind:
        return LinearKind(self)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The regressors and the instruments.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            Multiplies each row's moments, so least squares and 2SLS treat a weight of 2 as two
            copies of the row. Standard errors count each row once, whatever the weights' scale.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight)

    def predict(self, X: ArrayLike) -> Array:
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
        return self._predict(X)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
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
        return self._kind().score(self._parts(X, y), sample_weight)

    def confidence_set(self, name: str, level: float = 0.95) -> list[tuple[float, float]]:
        """Return a confidence set for one coefficient that is valid with weak instruments.

        It holds the values that Stock and Wright's S test does not reject, under the estimator's
        variance; with ``cov="homoskedastic"`` that is Anderson and Rubin's test. Other endogenous
        regressors' coefficients may take any value, so the set of an exogenous coefficient, or of
        one among several endogenous ones, may cover more often than `level`. With no endogenous
        regressor it is the usual interval.

        Parameters
        ----------
        name : str
            One of `param_names_`.
        level : float, default=0.95

        Returns
        -------
        list of (float, float)
            Disjoint intervals, in order. An infinite end means that the instruments cannot bound
            the coefficient. An empty list means that no value fits all the instruments.

        References
        ----------
        Anderson and Rubin (1949), Annals of Mathematical Statistics 20. Stock and Wright (2000),
        "GMM with weak identification", Econometrica 68.
        """
        return self._kind().confidence_set(name, level)


class GMMRegressor(LinearEstimator, HasCov):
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
        Each endogenous regressor's partial R2, conditional F statistic and its p-value, which
        assume homoskedastic errors, and its effective F, which uses `cov`.
    implied_probabilities_ : ndarray of shape (n_samples,)
        Back and Brown's weights on the rows, shrunk towards uniform if any is negative.
    bandwidth_ : float or None
        The HAC bandwidth used.
    converged_ : bool
    n_iter_, n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    References
    ----------
    Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators.
    Econometrica 50, 1029-1054.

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
        endog: Columns = None,
        instruments: Columns = None,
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


class GELRegressor(LinearEstimator):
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

    References
    ----------
    Smith, R. J. (2011). GEL criteria for moment condition models. Econometric Theory 27, 1192-1235.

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
        endog: Columns = None,
        instruments: Columns = None,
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
