"""All that the tests, searches and monitors may ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.moments.rows import RowNames, Rows
from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._input.keys import split_units
from sklearn_breaks._input.labels import encode_labels
from sklearn_breaks._input.row_order import check_row_order
from sklearn_breaks._input.sample import read_sample
from sklearn_breaks._input.table import check_columns, read_table
from sklearn_breaks._utils.options import check_choice, missing_target
from sklearn_breaks._utils.typing import Array, Columns

TargetUse = Literal["required", "optional", "unused"]


class FittedModel(Protocol):
    """A model fitted to one regime, which takes data that are already read."""

    @property
    def estimator(self) -> BaseEstimator:
        """The fitted estimator that users see."""

    @property
    def n_rows(self) -> int:
        """The number of rows that it was fitted to."""

    @property
    def converged(self) -> bool: ...

    def predict(self, table: Table, rows: Array | slice) -> Array:
        """Predict these rows of the table."""

    def moments(self, sample: Sample) -> Array:
        """Return the moments (n, q), whitened by their variance in the training rows."""

    def coefficient_table(self) -> pd.DataFrame:
        """Return a row for each parameter, with its "estimate", "std. error" and "p-value"."""


class MonitoredModel(Protocol):
    """A model fitted on a history, which gives the monitors the moments of later rows."""

    @property
    def estimator(self) -> BaseEstimator:
        """The fitted estimator that users see."""

    @property
    def names(self) -> RowNames: ...

    @property
    def takes_numbers(self) -> bool:
        """Whether `Sample.X` and `Sample.y` are the data themselves, and all that it needs."""

    @property
    def may_know_history(self) -> bool:
        """Whether the user trained it, perhaps on the history, where its loss is then too low."""

    def rows(self, sample: Sample, first: int) -> Rows:
        """Return the moments of new rows, which begin `first` rows after the history ends."""


class RegimeRows(NamedTuple):
    """The rows of one regime, and its model."""

    model: FittedModel
    sample: Sample


class ModelKind(ABC):
    """An adapter that reads an estimator's data, binds them to a moment model, and fits it.

    It holds no data.

    Attributes
    ----------
    target
        Whether the model takes a y.
    has_residuals
        Whether its moments are declared to be instruments times a residual.
    refits_by_2sls
        Whether 2SLS may stand for its method where a linear model is refitted many times.
    """

    target: TargetUse = "required"
    has_residuals = True
    refits_by_2sls = True

    def __init__(self, estimator: BaseEstimator) -> None:
        self.estimator = estimator

    @property
    def uses_time_order(self) -> bool:
        """Whether its own variance allows for serial correlation."""
        return False

    def read(
        self,
        X: ArrayLike,
        y: ArrayLike | None,
        *,
        missing: str = "raise",
        index_clock: bool = True,
        **options: Any,
    ) -> Sample:
        """Read X and y into complete rows in time order. The options are `read_features`'s."""
        if y is None and self.target == "required":
            raise missing_target(self.estimator)
        check_choice("missing", missing := self._missing(missing), ("raise", "drop"))
        y = None if self.target == "unused" else y
        classes = None
        if is_classifier(self.estimator):
            y, classes = encode_labels(y)
        table = self._read_columns(X, y, missing, index_clock, **options)
        if table.units is not None and table.clock is None:
            raise ValueError(
                f"unit={options['unit']!r} needs a clock, to tell which rows of different units "
                "are at the same time. Name its column or index level with time=."
            )
        sample = read_sample(table, y, missing, many_targets=self.takes_many_targets)
        if table.clock is None and index_clock:
            check_row_order(sample.labels)
        return replace(sample, classes=classes)

    def read_features(self, X: ArrayLike, *, missing: str = "raise", **options: Any) -> Table:
        """Read X alone, for predictions.

        The options are `time` and `unit`, which name columns, and `fitted`, an estimator whose
        columns X must have. A date index is the clock unless `index_clock=False`.
        """
        missing = self._missing(missing)
        table = self._read_columns(X, None, missing, **options)
        if missing != "drop":
            table.reject_missing()
        return table

    def _read_columns(
        self,
        X: ArrayLike,
        y: ArrayLike | None,
        missing: str,
        index_clock: bool = True,
        time: Hashable = None,
        unit: Hashable = None,
        fitted: BaseEstimator | None = None,
    ) -> Table:
        X = self.as_table(X, y, fitted)
        if unit is None:
            return self.read_table(X, missing, time=time, index_clock=index_clock, fitted=fitted)
        if fitted is not None:
            check_columns(fitted, X, reset=False)
        units, rest, time = split_units(X, unit, time)
        return replace(
            self.read_table(rest, missing, time=time, index_clock=index_clock), units=units
        )

    def _missing(self, callers: str) -> str:
        """Return the policy for incomplete rows, "raise" or "drop", given the caller's."""
        return callers

    @property
    def takes_many_targets(self) -> bool:
        return True

    def as_table(self, X: ArrayLike, y: ArrayLike | None, fitted: BaseEstimator | None) -> Any:
        """Return X, with one series turned into a column if the model takes one."""
        return X

    def read_table(self, X: ArrayLike, missing: str, **options: Any) -> Table:
        """Read X's columns. By default they must hold numbers."""
        return read_table(X, **options)

    @abstractmethod
    def bind(self, sample: Sample, changing: Columns = None) -> MomentModel:
        """Return the moment model of the sample, centred on its estimate."""

    @abstractmethod
    def method(self, model: MomentModel) -> Method:
        """Return the way to fit the model, tuned to it."""

    def changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        """Return which columns of X have an effect that may break, and whether the level may."""
        if table.categorical is None:
            return np.ones(len(table.names), dtype=bool), True
        return ~table.categorical, True

    @abstractmethod
    def fit(self, sample: Sample) -> FittedModel:
        """Fit a copy of the estimator to the whole sample."""

    @abstractmethod
    def fit_regimes(
        self, sample: Sample, model: MomentModel, edges: Sequence[int]
    ) -> Sequence[FittedModel]:
        """Fit a copy to each regime, sharing the parameters that do not change."""

    @abstractmethod
    def watch(self, history: Sample) -> tuple[MonitoredModel, Rows]:
        """Fit a copy for monitoring, and return it with the history's own moments."""

    @abstractmethod
    def fitted(self) -> FittedModel:
        """Return the estimator itself, which must be fitted, as a `FittedModel`."""

    @abstractmethod
    def score(self, parts: Sequence[RegimeRows], sample_weight: ArrayLike | None = None) -> float:
        """Score the rows with their regimes' models. There is a weight for each caller's row."""
