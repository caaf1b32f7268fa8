"""All that the tests, searches and monitors may ask of a model."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

import pandas as pd

from sklearn_breaks._input import Sample, Table
from sklearn_breaks._moments import MomentModel
from sklearn_breaks._moments.rows import RowNames, Rows
from sklearn_breaks._solvers import Method
from sklearn_breaks._typing import Array

TargetUse = Literal["required", "optional", "unused"]
UnitUse = Literal["absorbed", "added", "unsupported"]


class FittedModel(Protocol):
    """A model fitted to one regime, which takes data that are already read."""

    @property
    def estimator(self) -> Any:
        """The fitted estimator that users see."""

    @property
    def n_rows(self) -> int:
        """The number of rows that it was fitted to."""

    @property
    def converged(self) -> bool: ...

    def predict(self, table: Table, rows: Array | slice) -> Array:
        """Predict these rows of the table."""

    def moments(self, sample: Sample) -> Array:
        """Return each row's moments, whitened by their variance in one training row."""

    def coefficient_table(self) -> pd.DataFrame:
        """Return a row a parameter, with its "estimate", "std. error" and "p-value"."""


class Watched(Protocol):
    """A model fitted on a history, which gives the monitors the moments of later rows."""

    @property
    def estimator(self) -> Any:
        """The fitted estimator that users see."""

    @property
    def names(self) -> RowNames: ...

    @property
    def takes_numbers(self) -> bool:
        """Whether `Sample.X` and `Sample.y` are the data themselves, and all that it needs."""

    @property
    def may_know_history(self) -> bool:
        """Whether the user trained it, so that its loss in the history may be flattered."""

    def rows(self, sample: Sample, first: int) -> Rows:
        """Return the moments of new rows, before which `first` others followed the history."""


class Part(NamedTuple):
    """The rows of one regime, and its model."""

    model: FittedModel
    sample: Sample


class ModelKind(Protocol):
    """An estimator, seen as something that becomes a moment model. It holds no data."""

    @property
    def target(self) -> TargetUse:
        """Whether the model takes a y."""

    @property
    def units(self) -> UnitUse:
        """Whether a panel's unit effects are taken out before the fit, or added after it."""

    @property
    def uses_time_order(self) -> bool:
        """Whether its own variance allows for serial correlation."""

    @property
    def has_residuals(self) -> bool:
        """Whether its moments are declared to be instruments times a residual."""

    @property
    def refits_by_2sls(self) -> bool:
        """Whether 2SLS may stand for its method where a linear model is refitted many times."""

    def read(
        self,
        X: Any,
        y: Any,
        *,
        time: Any = None,
        missing: str = "raise",
        index_clock: bool = True,
        fitted: Any = None,
    ) -> Sample:
        """Read X and y. The columns must be those that a `fitted` estimator saw."""

    def read_features(
        self,
        X: Any,
        *,
        time: Any = None,
        missing: str = "raise",
        index_clock: bool = True,
        fitted: Any = None,
    ) -> Table:
        """Read X alone, for predictions."""

    def bind(self, sample: Sample, changing: Any = None) -> MomentModel:
        """Return the moment model of the sample, centred on its estimate."""

    def method(self, model: MomentModel) -> Method:
        """Return the way to fit the model, tuned to it."""

    def changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        """Return which columns of X have an effect that may break, and whether the level may."""

    def fit(self, sample: Sample) -> FittedModel:
        """Fit a copy of the estimator to the whole sample."""

    def fit_regimes(
        self, sample: Sample, model: MomentModel, edges: Sequence[int]
    ) -> Sequence[FittedModel]:
        """Fit a copy to each regime, sharing the parameters that do not change."""

    def watch(self, history: Sample) -> tuple[Watched, Rows]:
        """Fit a copy for monitoring, and return it with the history's own moments."""

    def fitted(self) -> FittedModel:
        """Return the estimator itself, which must be fitted, as a `FittedModel`."""

    def score(self, parts: Sequence[Part], sample_weight: Any = None) -> float:
        """Score the rows with their regimes' models. There is a weight for each caller's row."""
