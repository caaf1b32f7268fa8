"""What the four public estimators share. The work is done by their kinds."""

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._gmm.covariance import HAC, check_cov
from sklearn_breaks._gmm.estimators.fitting import MomentKind
from sklearn_breaks._gmm.estimators.protocol import ModelKind, RegimeRows
from sklearn_breaks._gmm.hypothesis import HypothesisTest
from sklearn_breaks._input.clock import has_repeated_dates
from sklearn_breaks._input.weights import weighted
from sklearn_breaks._utils.state import VersionedEstimator, state_of
from sklearn_breaks._utils.summary import Summary
from sklearn_breaks._utils.typing import Array


class MomentEstimator(VersionedEstimator, ABC):
    """The base class of `GMM`, `GEL`, `GMMRegressor` and `GELRegressor`."""

    missing: str
    j_test_: HypothesisTest
    n_samples_: int

    @abstractmethod
    def _kind(self) -> MomentKind: ...

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_state" in state and state_of(self).is_regime:
            state.pop("implied_probabilities_", None)
        return state

    @cached_property
    def implied_probabilities_(self) -> Array:
        """The weights on the rows under which the moments hold."""
        # Reached only where `fit` did not set them: in a regime loaded from a pickle.
        check_is_fitted(self)
        if self.j_test_.df:
            raise AttributeError(
                "implied_probabilities_ has a value for each row, so it is not saved with a "
                "detector's regimes. Fit a clone of this estimator to the regime's rows."
            )
        return np.full(self.n_samples_, 1 / self.n_samples_)

    def _fit(
        self, X: ArrayLike, y: ArrayLike | None, sample_weight: ArrayLike | None = None
    ) -> Self:
        kind = self._kind()
        index_clock = kind.uses_time_order or has_repeated_dates(X)
        sample = weighted(kind.read(X, y, index_clock=index_clock), sample_weight)
        kind.fit_in_place(sample)
        self.implied_probabilities_ = sample.in_callers_order(self.implied_probabilities_, 0)
        return self

    def _predict(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        kind = self._kind()
        table = kind.read_features(X, index_clock=False, fitted=self)
        return kind.fitted().predict(table, slice(None))

    def _parts(self, X: ArrayLike, y: ArrayLike | None) -> list[RegimeRows]:
        return estimator_parts(self._kind(), X, y)

    def summary(self) -> Summary:
        """Report the estimates, their uncertainty and the specification tests.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        return self._kind().summary()


def estimator_parts(kind: ModelKind, X: ArrayLike, y: ArrayLike | None) -> list[RegimeRows]:
    """Read X and y, as one regime whose model is the kind's fitted estimator."""
    check_is_fitted(kind.estimator)
    sample = kind.read(X, y, index_clock=False, fitted=kind.estimator)
    return [RegimeRows(kind.fitted(), sample)]


class HasCov(VersionedEstimator):
    """Lets the options of a `HAC` be set as nested parameters, though it is immutable."""

    cov: str | HAC

    def set_params(self, **params: Any) -> Self:
        """Set parameters, among them ``cov__kernel``, ``cov__bandwidth`` and ``cov__prewhiten``.

        Parameters
        ----------
        **params : dict
            A ``cov__`` option needs a HAC variance, and replaces `cov` with a new `HAC`.

        Returns
        -------
        self
        """
        nested = [key for key in params if key.startswith("cov__")]
        if nested:
            options = {key.removeprefix("cov__"): params.pop(key) for key in nested}
            params["cov"] = _with_options(params.get("cov", self.cov), options)
        return super().set_params(**params)


def _with_options(cov: str | HAC, options: dict) -> HAC:
    hac = check_cov(cov)
    known = [field.name for field in fields(HAC)]
    for name in options:
        if name not in known:
            raise ValueError(f"Invalid parameter 'cov__{name}'. A HAC has {', '.join(known)}.")
    if not isinstance(hac, HAC):
        raise ValueError(
            f"cov__{next(iter(options))} is an option of a HAC variance, but cov={cov!r}. "
            "Set cov='hac' too."
        )
    return replace(hac, **options)
