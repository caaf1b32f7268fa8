"""Estimators of any moment condition that a function describes."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if

from sklearn_breaks._covariance import HAC
from sklearn_breaks._estimators.base import MomentEstimator
from sklearn_breaks._estimators.first_stage import first_stage_strength, is_identified, warn_if_weak
from sklearn_breaks._estimators.methods import GELEstimator, GMMEstimator
from sklearn_breaks._input import Sample, Table, select
from sklearn_breaks._input.columns import listing
from sklearn_breaks._linalg import orthonormalize
from sklearn_breaks._moments import FunctionModel, LinearModel, MomentModel, recognize_linear
from sklearn_breaks._moments.user_functions import RowFunction
from sklearn_breaks._solvers import settle
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import RankWarning


def _has_predictor(estimator: "FunctionEstimator") -> bool:
    if estimator.predictor is None:
        raise AttributeError("predict needs a predictor(theta, X) function.")
    return True


def _has_dependent_columns(X: Array) -> bool:
    """Whether some column is a combination of a constant and the others, other than all ones."""
    rank = len(orthonormalize([np.ones(len(X)), *X.T]).vectors)
    return rank + int((X == 1).all(0).any()) <= X.shape[1]


class FunctionEstimator(MomentEstimator):
    """Checks a user's moment function and binds it to data."""

    moments: RowFunction
    theta0: Any
    jacobian: RowFunction | None
    predictor: Callable[[Array, Array], Any] | None
    bounds: Any
    _warm_start: Array | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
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
    def predict(self, X: Any) -> Array:
        """Return ``predictor(params_, X)``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray
        """
        assert self.predictor is not None
        features = self._read_features(X)
        return np.asarray(self.predictor(self.params_.copy(), features))

    def score(self, X: Any, y: Any = None) -> float:
        """Return `metrics.moment_scorer`'s score: zero at best, lower as the moments fail.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like, optional

        Returns
        -------
        float
        """
        return self._score_moments(X, y)

    def _start(self) -> Array:
        given = self.theta0
        start = np.array(
            list(given.values()) if isinstance(given, Mapping) else given, dtype=float, ndmin=1
        )
        if start.ndim != 1 or not start.size or not np.isfinite(start).all():
            raise ValueError(
                f"theta0 must be a sequence or a dict of finite numbers; got {given!r}."
            )
        return start

    def _limits(self, start: Array) -> tuple[Array, Array]:
        bounds: Any = [(None, None)] * len(start) if self.bounds is None else self.bounds
        if isinstance(bounds, Bounds):
            bounds = np.broadcast_to(np.column_stack([bounds.lb, bounds.ub]), (len(start), 2))
        if np.shape(bounds) != (len(start), 2):
            raise ValueError(
                f"bounds must hold one (low, high) pair for each of the {len(start)} parameters, "
                f"with None for no limit; got {self.bounds!r}."
            )
        pairs = np.array(bounds, dtype=float)
        low, high = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
        if not np.all((low <= start) & (start <= high) & (low < high)):
            raise ValueError("theta0 must lie within bounds, and each low must be below its high.")
        return low, high

    def _param_names(self, table: Table) -> list[str]:
        if hasattr(self.theta0, "keys"):
            return [str(name) for name in self.theta0.keys()]  # noqa: SIM118 - may be a Series
        return [f"theta{j}" for j in range(len(self._start()))]

    def _function_model(self, sample: Sample, changing: Any = None) -> FunctionModel:
        """Return the user's function bound to the sample, before any estimation."""
        if not callable(self.moments):
            raise TypeError(f"moments must be a function of (theta, X, y); got {self.moments!r}.")
        start = self._start()
        names = self._param_names(sample.table)
        model = FunctionModel(
            self.moments,
            sample.X,
            sample.y,
            start if self._warm_start is None else self._warm_start,
            derivative=self.jacobian,
            limits=self._limits(start),
            changing=select("changing", slice(None) if changing is None else changing, names),
        )
        if model.n_moments < model.n_params:
            raise ValueError(
                f"The model is not identified: it has fewer moments ({model.n_moments}) than "
                f"parameters ({model.n_params}). Add moment conditions, or fix some parameters."
            )
        return model

    def _bind(self, sample: Sample, changing: Any = None, *, strict: bool = True) -> MomentModel:
        given = self._function_model(sample, changing)
        model = recognize_linear(given) or settle(given, self.max_iter)
        has_lost_moments = model.n_moments < min(given.n_moments, len(sample) - 1)
        # Where the search ran off, moments vanish for that reason, which `_store` reports.
        if strict and has_lost_moments and model.is_settled and not model.exact:
            redundant = listing(np.flatnonzero(~orthonormalize(model.loadings, 1e-12).kept))
            if not _has_dependent_columns(sample.X):
                raise ValueError(
                    f"The moment function has a redundant moment: column {redundant} is zero or "
                    "a linear combination of the earlier ones, so their variance is singular. "
                    "Remove it, or centre and scale the data if it is only nearly so."
                )
            warn(
                f"X has constant or collinear columns, and redundant moment {redundant} was left "
                "out. Drop those columns and moments to silence this.",
                RankWarning,
            )
        return model

    def _clone_for(self, model: MomentModel) -> Self:
        estimator = clone(self)
        estimator._warm_start = model.origin
        return estimator

    def _store_model(self, sample: Sample, model: MomentModel, context: str) -> None:
        self.__dict__.pop("_warm_start", None)
        if isinstance(model, FunctionModel) and (error := model.jacobian_error()) > 0.05:
            warn(
                f"{context}jacobian differs from the numerical derivative by {error:.0%}, and "
                "the standard errors rest on it. Correct it, or leave it as None.",
            )
        if isinstance(model, LinearModel) and is_identified(model):
            warn_if_weak(first_stage_strength(model, self.param_names_), context)

    def _notes(self) -> list[str]:
        near = np.abs(self.params_ - self._limits(self._start())) <= 1e-8 * self.std_errors_
        if not near.any():
            return []
        return [
            f"The estimate is on a bound for {listing(self.param_names_[near.any(0)])}, where the "
            "standard errors and p-values do not have their usual meaning."
        ]

    def _users_moments(self, X: Array, y: Array | None) -> Array:
        return np.asarray(self.moments(self.params_.copy(), X, y), dtype=float)


class GMM(FunctionEstimator, GMMEstimator):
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
        theta0: Any,
        *,
        jacobian: RowFunction | None = None,
        predictor: Callable[[Array, Array], Any] | None = None,
        bounds: Any = None,
        method: str = "two-step",
        weight: Any = None,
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

    def _first_weight(self, model: MomentModel) -> Array | None:
        q = len(model.loadings)
        if self.weight is None:
            return np.eye(q) if self.method == "one-step" or model.instruments is None else None
        weight = np.asarray(self.weight, dtype=float)
        valid = weight.shape == (q, q) and np.allclose(weight, weight.T)
        if self.method == "2sls" or not valid or np.linalg.eigvalsh(weight)[0] <= 0:
            raise ValueError(
                f"weight must be a symmetric positive definite matrix of shape {(q, q)}, and "
                "None with method='2sls'."
            )
        return weight


class GEL(FunctionEstimator, GELEstimator):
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
        theta0: Any,
        *,
        jacobian: RowFunction | None = None,
        predictor: Callable[[Array, Array], Any] | None = None,
        bounds: Any = None,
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
