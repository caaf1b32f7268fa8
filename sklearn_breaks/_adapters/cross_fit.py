"""A model's errors on rows that it has not seen, in the history and afterwards."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_breaks._adapters import capabilities, outputs
from sklearn_breaks._adapters.directions import Direction, choose_directions, evaluate
from sklearn_breaks._adapters.fitting import fit_rows
from sklearn_breaks._adapters.folds import N_FOLDS, always_trained_on, folds_of, without_bursts
from sklearn_breaks._adapters.logged import logged_columns
from sklearn_breaks._adapters.outputs import FoldModel
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._utils.typing import Array

LEVEL = "level"
CALIBRATION = "calibration"
# Each direction dilutes the test of the others, and lengthens the shortest regime.
_MAX_FEATURE_DIRECTIONS = 8
_MAX_MOMENTS = 24
_ROWS_PER_DIRECTION = 40
_EVENTS_PER_DIRECTION = 15  # rows outside the commonest class
_MAX_CLASSES = 12  # rarer ones are watched together
_EXTREME_SHARE = 0.02  # of the predictions at each end, which count as the next ones do


class Errors(NamedTuple):
    """What a model got wrong in some rows. The moments are ``residuals[:, None] * directions``."""

    residuals: Array  # (k, n)
    directions: Array  # (k, q, n): the constant, the series' own prediction, then features
    losses: Array  # (n,): the squared error, which for a classifier is the Brier score

    def take(self, rows: slice | Array) -> "Errors":
        return Errors(*(part[..., rows] for part in self))


@dataclass(frozen=True)
class ErrorBasis:
    """Turns a model's outputs into its errors, and the functions of X that they are regressed on.

    All of it is fixed by the training rows.
    """

    classes: Array | None
    calibrator: FoldModel | None  # Platt's scaling, if the classifier gives no probabilities
    limits: Array  # (2, k, 1), of the predictions
    center: Array  # (k, 1)
    scale: Array  # (k, 1)
    features: list[Direction]
    names: list[str]  # what each direction is about: the level, the calibration or a feature
    labels: list[str]  # a distinct name for each

    @property
    def n_series(self) -> int:
        return len(self.center)

    def observed(self, sample: Sample) -> Array:
        """Return what each series of errors is an error in, with shape (k, n)."""
        return outputs.observed(sample, self.classes)[: self.n_series]

    def predictions(self, scores: Array) -> Array:
        return scores if self.calibrator is None else self.calibrator(scores.T)

    def directions(self, predictions: Array, table: Table, rows: Array | slice) -> Array:
        own = (np.clip(predictions[: self.n_series], *self.limits) - self.center) / self.scale
        features = evaluate(self.features, table, rows)
        return np.array([np.vstack([np.ones(len(each)), each, features]) for each in own])

    def errors(self, scores: Array, sample: Sample) -> Errors:
        predictions = self.predictions(scores)
        residuals = outputs.observed(sample, self.classes) - predictions
        losses = (residuals**2).sum(0)
        if self.classes is not None:  # a class never seen before had no probability
            losses += outputs.class_positions(sample, self.classes) < 0
        directions = self.directions(predictions, sample.table, sample.callers_rows())
        return Errors(residuals[: self.n_series], directions, losses)


@dataclass(frozen=True)
class CrossFit:
    """The folds' models, or the frozen one, and the basis on which their errors are tested."""

    fold_models: list[FoldModel]
    basis: ErrorBasis

    def errors(self, sample: Sample, first: int = 0) -> Errors:
        """Return the errors in new rows, distributed as those of the history are.

        The folds' models take turns, by each row's count from `first`.
        """
        if self.basis.classes is not None:
            outputs.warn_of_unknown_labels(sample, self.basis.classes)
        turns = (first + np.arange(len(sample))) % len(self.fold_models)
        return self.basis.errors(_scores(self.fold_models, sample, turns), sample)


def cross_fit(
    estimator: Any,
    sample: Sample,
    columns: Array | None,
    skipped: list[int],
    params: Mapping[str, Any],
) -> tuple[CrossFit, Errors]:
    """Fit the folds, and return them with the held-out errors.

    The features are those of the `columns`, or of all, that are not `skipped`. `params` go to
    the estimator's `fit`.
    """
    if logged := logged_columns(estimator, sample.table.names):
        estimator = fit_rows(estimator, sample)  # which matches y's labels to its columns
    is_frozen = capabilities.is_frozen(estimator)
    classes = None
    if sample.classes is not None:
        classes = outputs.ordered_classes(sample, estimator.classes_ if is_frozen else None)
        if is_frozen:
            outputs.warn_of_unknown_labels(sample, estimator.classes_)
    if is_frozen:
        folds = np.zeros(len(sample), dtype=np.intp)
        fold_models = [FoldModel(estimator, classes)]
    else:
        folds = folds_of(sample)
        fold_models = _fit_folds(estimator, sample, classes, folds, params)
    scores = _scores(fold_models, sample, folds)
    if not is_frozen and classes is None and (mended := without_bursts(sample, scores)):
        fold_models = _fit_folds(estimator, mended, classes, folds, params)
        scores = _scores(fold_models, sample, folds)
    calibrator = None
    if classes is not None and not fold_models[0].gives_probabilities:
        platt = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
        platt.fit(scores.T, outputs.class_positions(sample, classes))
        calibrator = FoldModel(platt, np.arange(len(classes)))
    basis = _fit_basis(sample, scores, classes, calibrator, columns, [*logged, *skipped])
    return CrossFit(fold_models, basis), basis.errors(scores, sample)


def _fit_folds(
    estimator: Any, sample: Sample, classes: Array | None, folds: Array, params: Mapping[str, Any]
) -> list[FoldModel]:
    if len(sample) < N_FOLDS:
        raise ValueError(
            f"n_samples={len(sample)} is too few to predict each row from the others. Give more "
            "rows, or wrap a fitted model in FrozenEstimator."
        )
    seeded = capabilities.seeded_clone(estimator)
    shared = always_trained_on(sample, folds)

    def fit_each(sample: Sample, labels: Array | None) -> list[FoldModel]:
        trainings = [(folds != fold) | shared for fold in range(N_FOLDS)]
        return [FoldModel(fit_rows(seeded, sample, rows, params), labels) for rows in trainings]

    try:
        return fit_each(sample, classes)
    except ValueError:
        if classes is not None:  # some take no labels but 0, 1, 2..., which keep y's order
            numbered = replace(sample, classes=np.arange(len(np.asarray(sample.classes))))
            with suppress(ValueError):
                return fit_each(numbered, pd.Index(sample.classes).get_indexer(classes))
        raise


def _scores(fold_models: list[FoldModel], sample: Sample, turns: Array) -> Array:
    rows = sample.callers_rows()
    parts = [fold_models[turn](sample.table.rows(rows[turns == turn])) for turn in np.unique(turns)]
    scores = np.empty((len(parts[0]), len(sample)))
    scores[:, np.argsort(turns, kind="stable")] = np.hstack(parts)
    if not np.isfinite(scores).all():
        raise ValueError(
            f"{type(fold_models[0].model).__name__} predicted NaN or infinity for "
            f"{np.sum(~np.isfinite(scores).all(0))} rows. Fill in or drop the rows that it "
            "cannot predict."
        )
    return scores


def _fit_basis(
    sample: Sample,
    scores: Array,
    classes: Array | None,
    calibrator: FoldModel | None,
    columns: Array | None,
    skipped: list[int],
) -> ErrorBasis:
    predictions = scores if calibrator is None else calibrator(scores.T)
    target = outputs.observed(sample, classes)
    if target.shape != predictions.shape:
        raise ValueError(
            f"y has {len(target)} columns, but the model predicts {len(predictions)}. Give it "
            "the target that it was trained on."
        )
    count = min(len(sample) // _ROWS_PER_DIRECTION, _MAX_FEATURE_DIRECTIONS)
    if classes is not None:  # the last class's error follows from the others'
        n_series = int(np.clip(len(classes) - 1, 1, _MAX_CLASSES))
        count = min(count, int(len(sample) - target.sum(1).max()) // _EVENTS_PER_DIRECTION)
        predictions = predictions[:n_series]
        target = target[:n_series]
    count = max(min(count, _MAX_MOMENTS // len(target) - 2), 0)
    if columns is not None:
        count = max(count, 2 * len(columns))
    if skipped:
        columns = np.setdiff1d(
            range(len(sample.table.names)) if columns is None else columns, skipped
        )
    features = choose_directions(sample, predictions, target - predictions, count, columns)

    # A rare class's probability is informative only where it is extreme, and has bounds anyway.
    share = _EXTREME_SHARE if classes is None else 0.0
    limits = np.quantile(predictions, [share, 1 - share], axis=1, keepdims=True)
    clipped = np.clip(predictions, *limits)
    spread = clipped.std(1, keepdims=True)
    scale = np.where(spread > 1e-12 * np.abs(limits).max(0), spread, np.inf)
    names = [LEVEL, CALIBRATION, *(sample.table.names[feature.column] for feature in features)]
    labels = [LEVEL, CALIBRATION, *(_label(feature, sample.table) for feature in features)]
    center = clipped.mean(1, keepdims=True)
    return ErrorBasis(classes, calibrator, limits, center, scale, features, names, labels)


def _label(direction: Direction, table: Table) -> str:
    column = direction.column
    name = table.names[column]
    if direction.shape != "category":
        return name if direction.shape == "slope" else f"{name} (curve)"
    rows = np.flatnonzero(table.values[:, column] == direction.knots[0])
    return f"{name}={table.cells(rows[:1])[0, column]!s}"
