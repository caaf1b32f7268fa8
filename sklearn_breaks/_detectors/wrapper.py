"""What the models that wrap an estimator and a detector have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, clone, is_classifier
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._adapters.capabilities import is_frozen, requested_weights, takes_missing
from sklearn_breaks._adapters.fitting import fit_rows, learns_from_gaps, predicts_gaps
from sklearn_breaks._adapters.kinds import find_kind, is_moment_estimator
from sklearn_breaks._adapters.predictor import PredictorKind
from sklearn_breaks._detectors.comparison import is_same_model
from sklearn_breaks._detectors.detection import detect
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.regimes import assign, read_features, read_rows, regimes_of
from sklearn_breaks._gmm.estimators.scoring import weights_of
from sklearn_breaks._input import Sample, Table, check_columns, read_sample, read_table
from sklearn_breaks._input.labels import encode_labels, target_of
from sklearn_breaks._input.weights import weighted
from sklearn_breaks._utils.state import VersionedEstimator
from sklearn_breaks._utils.summary import Summary
from sklearn_breaks._utils.typing import Array


class DefaultDetector(BreakDetector):
    """What ``detector=None`` turns into once one of its options is set.

    While its own estimator is None, it detects in the model that ``detector=None`` would.
    """


@dataclass(frozen=True)
class Training:
    """The rows that the wrapped estimator can learn from, in time order, and their regimes."""

    sample: Sample
    regimes: Array
    params: Mapping[str, Any]  # of the estimator's `fit`, less the weights

    def fit(self, estimator: Any, chosen: Array | slice, factors: Array | None = None) -> Any:
        """Fit a copy to the chosen rows. `factors` multiply the caller's weights."""
        return fit_rows(estimator, self.sample, chosen, self.params, factors)


class DetectorWrapper(MetaEstimatorMixin, VersionedEstimator, ABC):
    """An `estimator` that is fitted in the light of what a `detector` finds."""

    estimator: Any
    detector: Any
    # The estimator's own request decides whether weights may be routed here.
    __metadata_request__fit: ClassVar = {"sample_weight": True}

    @abstractmethod
    def _model(self) -> Any:
        """Return the estimator, or what None stands for."""

    def _watched_model(self, detector: BreakDetector, X: Any, y: Any) -> Any:
        """Return the estimator for a detector that has none."""
        return self._model()

    @abstractmethod
    def _latest_fit(self) -> Any:
        """Return the fitted estimator that predicts the last regime."""

    @abstractmethod
    def _read(self, X: Any) -> Table:
        """Read X, after fit."""

    @abstractmethod
    def _predict(self, table: Table) -> Array: ...

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        model = self._model()
        inner = get_tags(model)
        drops = getattr(self.detector, "missing", None) == "drop"
        tags.input_tags.allow_nan = drops or takes_missing(model)
        tags.input_tags.sparse = inner.input_tags.sparse
        tags.input_tags.positive_only = inner.input_tags.positive_only
        tags.target_tags.required = True
        tags.target_tags.positive_only = inner.target_tags.positive_only
        tags.target_tags.multi_output = inner.target_tags.multi_output and not is_classifier(model)
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters, among them those of the default detector, such as ``detector__alpha``.

        Parameters
        ----------
        **params : dict

        Returns
        -------
        self
        """
        has_detector = params.get("detector", self.detector) is not None
        if not has_detector and any(key.startswith("detector__") for key in params):
            params["detector"] = DefaultDetector()
        return super().set_params(**params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata: what `fit` is given goes to the estimator's `fit`.

        Returns
        -------
        MetadataRouter
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if self.estimator is None:
            return router
        mapping = MethodMapping().add(caller="fit", callee="fit")
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def summary(self) -> Summary:
        """Report the breaks, and the regimes of the model in which they were detected.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        return self.detector_.summary()

    def _score(self, X: Any, y: Any, sample_weight: Any) -> float:
        table = self._read(X)
        sample = self._with_target(self.detector_, table, y)
        observed = sample.X if sample.y is None else target_of(sample)
        predictions = self._predict(table)[sample.callers_rows()]
        weights = weights_of(sample, sample_weight)
        if sample.classes is not None:
            return float(np.average(predictions == observed, weights=weights))
        return float(r2_score(observed, predictions, sample_weight=weights))

    def _detect(
        self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]
    ) -> tuple[BreakDetector, Training]:
        """Return a fitted detector, and the rows for the estimator."""
        if get_config()["enable_metadata_routing"] and self.estimator is not None:
            given = params if sample_weight is None else params | {"sample_weight": sample_weight}
            params = dict(process_routing(self, "fit", **given)["estimator"]["fit"])
            sample_weight = params.pop(requested_weights(self.estimator) or "sample_weight", None)
        detector = self._given_detector()
        if is_frozen(self.detector):
            table = self._read_features(detector, X, fitted=None)
        else:
            if detector.estimator is None:
                detector.estimator = self._watched_model(detector, X, y)
            shared = params if params and self._is_watched_by(detector) else {}
            table = _fit_and_read(detector, X, y, sample_weight, shared).table
        sample = weighted(self._training_rows(detector, table, y), sample_weight)
        if is_frozen(self.detector):
            regimes = assign(detector, table)[sample.callers_rows()]
        else:
            regimes = detector.breakpoints_.searchsorted(sample.positions, side="right")
        return detector, Training(sample, regimes, params)

    def _is_watched_by(self, detector: BreakDetector) -> bool:
        """Whether the detector fits copies of the estimator, which need its fit parameters too."""
        model = self._model()
        is_same = is_same_model(model, detector.estimator)
        return is_same and isinstance(find_kind(model), PredictorKind)

    def _given_detector(self) -> BreakDetector:
        """Return a copy of the detector to fit, or the fitted one inside a frozen detector."""
        given = self.detector.estimator if is_frozen(self.detector) else self.detector
        if not isinstance(given, BreakDetector | None):
            raise TypeError(
                f"detector must be a BreakDetector, a frozen one or None; got {self.detector!r}."
            )
        if given is None:
            return BreakDetector()
        if is_frozen(self.detector):
            check_is_fitted(given)
            return given
        if isinstance(given, DefaultDetector):
            return BreakDetector(**clone(given).get_params(deep=False))
        return clone(given)

    def _store(self, detector: BreakDetector, X: Any) -> None:
        check_columns(self, X, reset=True)
        self.detector_ = detector
        self.n_breaks_ = detector.n_breaks_
        self.breakpoints_ = detector.breakpoints_
        self.break_dates_ = detector.break_dates_

    def _read_features(
        self, detector: BreakDetector, X: Any, fitted: Any, *, needs_times: bool = True
    ) -> Table:
        """Read X, with gaps left for the estimator unless it needs them dropped."""
        regimes = regimes_of(detector)
        clock = {"time": detector.time, "index_clock": regimes.assigner.needs_clock}
        if not needs_times and regimes.time_column is None:
            clock = {"time": None, "index_clock": False}
        if is_frozen(self.detector) and regimes.assigner.needs_clock and detector.unit is None:
            # Only the times matter, so the columns need not be those that the detector saw.
            table = read_table(X, fitted=fitted, raw=True, **clock)
        else:
            table = read_features(detector, X, fitted=fitted, missing="drop", **clock)
        keeps_missing = not self._may_drop(detector) or fitted is None
        if not keeps_missing and not is_moment_estimator(self._model()):
            keeps_missing = predicts_gaps(self._latest_fit(), table)
        return replace(table, keeps_missing=keeps_missing)

    def _may_drop(self, detector: BreakDetector) -> bool:
        return "drop" in (detector.missing, getattr(self._model(), "missing", None))

    def _training_rows(self, detector: BreakDetector, table: Table, y: Any) -> Sample:
        """Return the rows to fit, less those whose gaps the estimator refuses and may be spared."""
        model = self._model()
        sample = self._with_target(detector, replace(table, keeps_missing=True), y)
        if not self._may_drop(detector):
            return sample
        if not is_moment_estimator(model) and learns_from_gaps(model, sample):
            return sample
        return self._with_target(detector, replace(table, keeps_missing=False), y)

    def _with_target(self, detector: BreakDetector, table: Table, y: Any) -> Sample:
        """Return the rows of a table already read that the estimator can use, with their y."""
        classes = None
        if is_classifier(self) and y is not None:
            y, classes = encode_labels(y)
        missing = "drop" if self._may_drop(detector) else "raise"
        sample = read_sample(table, y, missing, many_targets=True)
        return replace(sample, classes=classes)


def if_model_has(method: str) -> Any:
    """Return a decorator that offers a wrapper's method only if its estimator has it."""

    def check(self: DetectorWrapper) -> bool:
        return hasattr(self._model(), method)

    return available_if(check)


def _fit_and_read(
    detector: BreakDetector, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]
) -> Sample:
    """Fit the detector, and return its sample without reading the data again."""
    if type(detector).fit is BreakDetector.fit:
        return detect(detector, X, y, sample_weight, **params).sample
    weights = {} if sample_weight is None else {"sample_weight": sample_weight}
    return read_rows(detector.fit(X, y, **weights), X, y)  # a subclass's own fit must run


def spread(parts: list[tuple[Array, Array]], n_rows: int) -> Array:
    """Put each lot of predictions at its rows, with NaN in any rows that are left."""
    if not parts:
        return np.full(n_rows, np.nan)
    rows = np.concatenate([rows for rows, _ in parts])
    values = np.concatenate([np.asarray(values) for _, values in parts])
    if len(rows) == n_rows:
        return values[np.argsort(rows)]
    dtype = float if values.dtype.kind in "iuf" else object
    result = np.full((n_rows, *values.shape[1:]), np.nan, dtype=dtype)
    result[rows] = values
    return result
