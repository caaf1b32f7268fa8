"""Estimators of any moment condition that a function describes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from sklearn.utils.metaestimators import available_if

from sklearn_breaks._gmm.covariance import HAC
from sklearn_breaks._gmm.estimators.base import HasCov, MomentEstimator
from sklearn_breaks._gmm.estimators.function_kind import FunctionKind
from sklearn_breaks._gmm.estimators.scoring import moment_score
from sklearn_breaks._gmm.moments.user_functions import RowFunction
from sklearn_breaks._utils.typing import Array


def _has_predictor(estimator: "FunctionEstimator") -> bool:
    if estimator.predictor is None:
        raise AttributeError("predict needs a predictor(theta, X) function.")
    return True


class FunctionEstimator(MomentEstimator):
    """The methods of `GMM` and `GEL`."""

    predictor: Callable[[Array, Array], ArrayLike] | None

    def _kind(self) -> FunctionKind:
        return FunctionKind(self)

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Estimate the parameters.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Reaches the moment function as a read-only float array.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), optional

        Returns
        -------
        self
        """
        return self._fit(X, y)

    @available_if(_has_predictor)
    def predict(self, X: ArrayLike) -> Array:
        """Return ``predictor(params_, X)``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray
        """
        return self._predict(X)

    def score(
        self, X: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return `metrics.moment_scorer`'s score: zero at best, lower as the moments fail.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like, optional
        sample_weight : array-like of shape (n_samples,), optional
            Each row's weight in the mean of the moments.

        Returns
        -------
        float
        """
        return moment_score(self._parts(X, y), sample_weight)


class GMM(FunctionEstimator, HasCov):
    """The generalised method of moments, for any moment condition.

    Parameters
    ----------
    moments : callable or ResidualMoments
        ``moments(theta, X, y)`` returns shape (n_samples, n_moments), with mean zero at the
        true `theta`. Each row may depend on that row of X and y only: put lags in X.
    theta0 : array-like of shape (n_params,) or dict
        The starting value. The keys of a dict name the parameters.
    jacobian : callable, optional
        ``jacobian(theta, X, y)`` returns each row's derivatives, of shape
        (n_samples, n_moments, n_params). The default is central differences.
    predictor : callable, optional
        ``predictor(theta, X)``, which gives the estimator a `predict`.
    bounds : sequence of (low, high), optional
        Limits on each parameter, with None for no limit.
    method : {"two-step", "one-step", "2sls", "iterated", "cue"}, default="two-step"
        How the moments are weighted. "2sls" needs instruments times a residual.
    weight : array-like of shape (n_moments, n_moments), optional
        The weight of the first or only step. The default is the identity, except that
        two or more steps start from 2SLS where the moments are `ResidualMoments` or linear.
    cov : {"robust", "homoskedastic", "hac"} or HAC, default="robust"
        The variance behind the weights and the standard errors.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out.
    max_iter : int, default=200
        The most steps of each minimisation, and the most rounds of "iterated".
    tol : float, default=1e-12
        The remaining decrease of the criterion at which the solver stops.

    Attributes
    ----------
    params_, param_names_, std_errors_ : ndarray of shape (n_params,)
    cov_params_ : ndarray of shape (n_params, n_params)
    j_test_ : HypothesisTest
        The test of the overidentifying restrictions.
    implied_probabilities_ : ndarray of shape (n_samples,)
        Back and Brown's weights on the rows, shrunk towards uniform if any is negative.
    bandwidth_ : float or None
        The HAC bandwidth used.
    converged_ : bool
        False, with a `ConvergenceWarning`, if the solver stopped early.
    n_iter_, n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    References
    ----------
    Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators.
    Econometrica 50, 1029-1054.

    Examples
    --------
    A Poisson rate is both the mean and the variance.

    >>> import numpy as np
    >>> from sklearn_breaks import GMM
    >>> def poisson(theta, X, y):
    ...     return np.hstack([X - theta, (X - theta) ** 2 - theta])
    >>> counts = np.random.RandomState(0).poisson(3.0, size=(5000, 1))
    >>> GMM(poisson, {"rate": 1.0}).fit(counts).params_.round(1)
    array([2.9])
    """

    def __init__(
        self,
        moments: RowFunction,
        theta0: ArrayLike | Mapping[str, float],
        *,
        jacobian: RowFunction | None = None,
        predictor: Callable[[Array, Array], ArrayLike] | None = None,
        bounds: Sequence | Bounds | None = None,
        method: str = "two-step",
        weight: ArrayLike | None = None,
        cov: str | HAC = "robust",
        missing: str = "raise",
        max_iter: int = 200,
        tol: float = 1e-12,
    ) -> None:
        self.moments = moments
        self.theta0 = theta0
        self.jacobian = jacobian
        self.predictor = predictor
        self.bounds = bounds
        self.method = method
        self.weight = weight
        self.cov = cov
        self.missing = missing
        self.max_iter = max_iter
        self.tol = tol


class GEL(FunctionEstimator):
    """Generalised empirical likelihood, for any moment condition.

    Parameters
    ----------
    moments, theta0, jacobian, predictor, bounds
        As in `GMM`.
    divergence, smoothing, bandwidth, missing, max_iter, tol
        As in `GELRegressor`.

    Attributes
    ----------
    multipliers_ : ndarray of shape (n_moments,)
        With EL, row t's probability is proportional to ``1 / (1 - multipliers_ @ g_t)``.
    implied_probabilities_ : ndarray of shape (n_samples,)
        Weights on the rows under which the (smoothed) moments hold. CUE's may be negative.
    lr_test_, lm_test_, j_test_ : HypothesisTest
        Three tests of the overidentifying restrictions.
    bandwidth_ : float or None
        The smoothing bandwidth used.

    See Also
    --------
    GMM : Describes the other fitted attributes.

    References
    ----------
    Smith, R. J. (2011). GEL criteria for moment condition models. Econometric Theory 27, 1192-1235.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import GEL
    >>> def poisson(theta, X, y):
    ...     return np.hstack([X - theta, (X - theta) ** 2 - theta])
    >>> counts = np.random.RandomState(0).poisson(3.0, size=(5000, 1))
    >>> GEL(poisson, [1.0], divergence="et").fit(counts).params_.round(1)
    array([2.9])
    """

    def __init__(
        self,
        moments: RowFunction,
        theta0: ArrayLike | Mapping[str, float],
        *,
        jacobian: RowFunction | None = None,
        predictor: Callable[[Array, Array], ArrayLike] | None = None,
        bounds: Sequence | Bounds | None = None,
        divergence: str | float = "el",
        smoothing: str | None = None,
        bandwidth: str | float = "auto",
        missing: str = "raise",
        max_iter: int = 200,
        tol: float = 1e-12,
    ) -> None:
        self.moments = moments
        self.theta0 = theta0
        self.jacobian = jacobian
        self.predictor = predictor
        self.bounds = bounds
        self.divergence = divergence
        self.smoothing = smoothing
        self.bandwidth = bandwidth
        self.missing = missing
        self.max_iter = max_iter
        self.tol = tol
