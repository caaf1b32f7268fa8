"""A model fitted on history that tests each new batch."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._end_of_sample.window import EndOfSampleResult, run_window_test
from sklearn_breaks._estimators import GMMRegressor, Part, find_kind, kind_of
from sklearn_breaks._estimators.state import VersionedEstimator, set_state, state_of
from sklearn_breaks._input import Sample, check_columns
from sklearn_breaks._options import check_between, check_choice
from sklearn_breaks._parallel import Workers
from sklearn_breaks._results import format_label
from sklearn_breaks._typing import Array


def _can_predict(monitor: "DriftMonitor") -> bool:
    return monitor.estimator is None or hasattr(monitor.estimator, "predict")


class DriftMonitor(MetaEstimatorMixin, RegressorMixin, VersionedEstimator):
    """Fit a model on history, then test whether it still holds in each new batch.

    `test` is `end_of_sample_test` on the history followed by the batch. Each call is a
    separate test at level `alpha`, so false alarms add up over batches.

    Parameters
    ----------
    estimator : GMMRegressor, GELRegressor, GMM or GEL, default=None
        The model; by default, least squares.
    alpha : float, default=0.05
        The chance of a false alarm on one batch.
    variant : {"a", "b", "c", "d"}, default="d"
        As in `end_of_sample_test`. "c" keeps the batch out of the fit, so that a row with
        extreme regressors cannot hide by pulling the fit towards itself.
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
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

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
        variant: str = "d",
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
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = "drop" in (self.missing, getattr(self.estimator, "missing", ""))
        kind = find_kind(self.estimator)
        tags.input_tags.sparse = True
        tags.target_tags.required = kind is None or kind.target == "required"
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model, and keep a copy of the history.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows in which the model holds: in time order, unless they have a clock.
        y : array-like of shape (n_samples,)
            Optional for `GMM` and `GEL`.

        Returns
        -------
        self
        """
        check_between("alpha", self.alpha, 0, 1)
        check_choice("missing", self.missing, ("raise", "drop"))
        check_choice("variant", self.variant, "abcd")
        Workers(self.n_jobs)
        estimator = GMMRegressor() if self.estimator is None else self.estimator
        kind = kind_of(estimator)
        if self.missing == "drop":
            kind = kind_of(clone(estimator).set_params(missing="drop"))
        history = kind.read(X, y, time=self.time)
        self.estimator_ = kind.fit(history).estimator
        check_columns(self, X, reset=True)
        set_state(self, copy.deepcopy(history))
        return self

    def test(self, X: Any, y: Any = None) -> EndOfSampleResult:
        """Test a batch against the history. The batch is not remembered.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_new, n_features)
            One row or more, with the history's columns and no earlier than its end.
        y : array-like of shape (n_new,)
            Optional for `GMM` and `GEL`.

        Returns
        -------
        EndOfSampleResult
            Its `alarm` says whether the p-value is at most `alpha`. Its `start` counts the
            history's rows, then the batch's.
        """
        history = state_of(self)
        kind = kind_of(self.estimator_)
        batch = kind.read(X, y, time=self.time, fitted=self)
        _check_follows(history, batch)
        return run_window_test(
            kind,
            _join(history, batch, labelled=isinstance(y, pd.Series)),
            len(history),
            len(batch),
            self.alpha,
            Workers(self.n_jobs),
            variant=self.variant,
        )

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
        table = kind.read_features(X, time=self.time, index_clock=False, fitted=self)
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


def monitor_parts(monitor: DriftMonitor, X: Any, y: Any) -> list[Part]:
    """Read X and y, all of which belong to the history's model."""
    check_is_fitted(monitor)
    kind = kind_of(monitor.estimator_)
    sample = kind.read(X, y, time=monitor.time, index_clock=False, fitted=monitor)
    return [Part(kind.fitted(), sample)]


def _check_follows(history: Sample, batch: Sample) -> None:
    """Raise unless the batch can continue the history."""
    old, new = (None if part.y is None else part.y.shape[1:] for part in (history, batch))
    if old != new:
        wanted = "no y" if old is None else f"a y of {old[0] if old else 1} column(s)"
        raise ValueError(f"The history was given {wanted}. Give the batch the same.")
    if history.clock is None:
        return
    if batch.clock is None:
        raise ValueError(
            "The history has a clock and the batch has none, so it cannot be placed after the "
            "history. Pass a DataFrame with the same kind of date index."
        )
    history.clock.check_comparable(batch.clock, "the batch")
    last, first = history.positions[-1], batch.positions[0]
    if batch.clock.ticks[first] < history.clock.ticks[last]:
        raise ValueError(
            f"The batch starts at {format_label(batch.labels[first])}, before the history ends "
            f"at {format_label(history.labels[last])}. Pass only later rows, or test a window "
            "inside the history with end_of_sample_test(start=...)."
        )


def _join(history: Sample, batch: Sample, *, labelled: bool) -> Sample:
    """Return the history followed by the batch. Rows with no labels get their positions."""
    offset = len(history.labels)
    labelled = labelled or batch.clock is not None or batch.table.index is not None
    X = np.concatenate([history.X, batch.X])
    y = None if history.y is None or batch.y is None else np.concatenate([history.y, batch.y])
    for values in (X, y):
        if values is not None:
            values.flags.writeable = False  # as a user's moment function always gets them
    return replace(
        history,
        X=X,
        y=y,
        positions=np.concatenate([history.positions, offset + batch.positions]),
        labels=history.labels.append(batch.labels if labelled else batch.labels + offset),
        order=None,
        clock=None,
    )
