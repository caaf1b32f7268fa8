"""A model fitted on history that tests each new batch."""

from typing import Any, Self

import pandas as pd
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone, is_classifier
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._adapters.kinds import find_kind, kind_of, read_for
from sklearn_breaks._gmm.estimators.protocol import RegimeRows
from sklearn_breaks._input import check_columns
from sklearn_breaks._input.table import as_column
from sklearn_breaks._monitoring.batches import VARIANTS, BatchTester
from sklearn_breaks._monitoring.history import monitor_tags, reading_options
from sklearn_breaks._monitoring.intake import Batch
from sklearn_breaks._stability.end_of_sample.result import EndOfSampleResult
from sklearn_breaks._utils.options import check_between, check_choice
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.state import VersionedEstimator, set_state, state_of
from sklearn_breaks._utils.typing import Array


def _can_predict(monitor: "DriftMonitor") -> bool:
    return monitor.estimator is None or hasattr(monitor.estimator, "predict")


class DriftMonitor(MetaEstimatorMixin, RegressorMixin, VersionedEstimator):
    """Fit a model on history, then test whether it still holds in each new batch.

    Each call of `test` is a separate test at level `alpha`, so false alarms add up over
    batches. `OnlineMonitor` keeps them within one budget.

    Parameters
    ----------
    estimator : estimator, default=None
        A scikit-learn regressor, classifier or Pipeline, a `FrozenEstimator` around a deployed
        one, a `LoggedRegressor` or `LoggedClassifier`, or a `GMMRegressor`, `GELRegressor`, `GMM`
        or `GEL`. The default is least squares, or with no `y` the means of X's columns.
    alpha : float, default=0.05
        The chance of a false alarm on one batch.
    variant : {"auto", "history", "a", "b", "c", "d"}, default="auto"
        A letter is that variant of `end_of_sample_test` on the history followed by the batch.
        "history" compares the batch with a fit to the history alone, and takes a batch of any
        length. "auto" is "d" for a short batch of rows like the history's, and else "history".
    time : str or int, optional
        The column, or "index", that orders the rows. A date index does so by default.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out.
    n_jobs : int, optional
        Workers for the refits of `GMM` and `GEL` in `test`. Results do not depend on it.

    Attributes
    ----------
    estimator_ : estimator
        The model fitted on the history. It sees X without its time column.
    input_faults_ : DataFrame
        The columns of X that are broken in the batch tested last, as in `OnlineMonitor`. A
        `position` counts the history's rows, then the batch's. A fault takes 10 to 50 rows to show.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    References
    ----------
    Andrews, D. W. K. (2002). End-of-sample instability tests. Cowles Foundation Discussion Paper
    1369.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import DriftMonitor
    >>> rng = np.random.RandomState(0)
    >>> X = rng.normal(size=(203, 2))
    >>> y = X @ [1.0, -1.0] + rng.normal(size=203)
    >>> monitor = DriftMonitor().fit(X[:200], y[:200])
    >>> monitor.test(X[200:], y[200:]).alarm, monitor.test(X[200:], y[200:] + 5).alarm
    (False, True)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        alpha: float = 0.05,
        variant: str = "auto",
        time: Any = None,
        missing: str = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.alpha = alpha
        self.variant = variant
        self.time = time
        self.missing = missing
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = monitor_tags(super().__sklearn_tags__(), self.estimator, self.missing)
        if find_kind(self.estimator) is not None and is_classifier(self.estimator):
            tags.estimator_type = None
            tags.regressor_tags = None
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model, and keep a copy of the history.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows in which the model holds: in time order, unless they have a clock.
        y : array-like of shape (n_samples,)
            Optional, unless the estimator needs it.

        Returns
        -------
        self
        """
        check_between("alpha", self.alpha, 0, 1)
        check_choice("missing", self.missing, ("raise", "drop"))
        check_choice("variant", self.variant, VARIANTS)
        Workers(self.n_jobs)
        estimator = self.estimator
        if self.missing == "drop" and getattr(estimator, "missing", None) == "raise":
            estimator = clone(estimator).set_params(missing="drop")
        kind, history = read_for(estimator, X, y, time=self.time, missing=self.missing)
        tester = BatchTester(kind, history, self.missing == "drop")
        tester.check_variant(self.variant)
        check_columns(self, as_column(X), reset=True)
        self.estimator_ = tester.watched.estimator
        self.input_faults_ = tester.inputs.table()
        set_state(self, tester)
        return self

    def test(self, X: Any, y: Any = None) -> EndOfSampleResult:
        """Test a batch against the history. It warns of broken inputs, and keeps only those.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_new, n_features)
            One row or more, with the history's columns and no earlier than its end.
        y : array-like of shape (n_new,)
            Optional, unless the estimator needs it.

        Returns
        -------
        EndOfSampleResult
            Its `alarm` says whether the p-value is at most `alpha`. Its `start` counts the
            history's rows, then the batch's.
        """
        tester = state_of(self)
        check_between("alpha", self.alpha, 0, 1)
        kind = kind_of(self.estimator_)
        sample = kind.read(X, y, **reading_options(self, kind, X, y))
        batch = Batch.of(sample, has_labels=isinstance(y, pd.Series))
        result = tester.test(sample, batch.labels, self.alpha, self.variant, Workers(self.n_jobs))
        self.input_faults_ = tester.input_faults(batch)
        return result

    @available_if(_can_predict)
    def predict(self, X: Any) -> Array:
        """Predict with the model fitted on the history.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        kind = kind_of(self.estimator_)
        table = kind.read_features(X, index_clock=False, **reading_options(self, kind, X))
        return kind.fitted().predict(table, slice(None))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the history model's score: R2, or the moment score for `GMM` and `GEL`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        parts = monitor_parts(self, X, y)
        return kind_of(self.estimator_).score(parts, sample_weight)


def monitor_parts(monitor: DriftMonitor, X: Any, y: Any) -> list[RegimeRows]:
    """Read X and y, all of which belong to the history's model."""
    check_is_fitted(monitor)
    kind = kind_of(monitor.estimator_)
    sample = kind.read(X, y, index_clock=False, **reading_options(monitor, kind, X))
    return [RegimeRows(kind.fitted(), sample)]
