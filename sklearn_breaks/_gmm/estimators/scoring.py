"""Held-out scores of rows that are spread over regimes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import r2_score

from sklearn_breaks._gmm.estimators.protocol import RegimeRows
from sklearn_breaks._input import Sample
from sklearn_breaks._input.labels import target_of
from sklearn_breaks._utils.typing import Array


def r2(parts: Sequence[RegimeRows], sample_weight: ArrayLike | None = None) -> float:
    """Return the R2 of the predictions of y, or with no y, of X's own columns."""
    observed = np.concatenate([sample.X if sample.y is None else sample.y for _, sample in parts])
    predicted, weights = _predictions(parts, sample_weight)
    return float(r2_score(observed, predicted, sample_weight=weights))


def accuracy(parts: Sequence[RegimeRows], sample_weight: ArrayLike | None = None) -> float:
    """Return the share of the labels that are predicted."""
    observed = np.concatenate([target_of(sample) for _, sample in parts])
    predicted, weights = _predictions(parts, sample_weight)
    return float(np.average(predicted == observed, weights=weights))


def _predictions(
    parts: Sequence[RegimeRows], sample_weight: ArrayLike | None
) -> tuple[Array, Array]:
    predicted = [model.predict(sample.table, sample.callers_rows()) for model, sample in parts]
    weights = [weights_of(sample, sample_weight) for _, sample in parts]
    return np.concatenate(predicted), np.concatenate(weights)


def moment_score(parts: Sequence[RegimeRows], sample_weight: ArrayLike | None = None) -> float:
    """Return minus the squared length of the mean whitened moment, averaged over the regimes."""
    scores = []
    totals = []
    for model, sample in parts:
        weights = weights_of(sample, sample_weight)
        if weights.any():
            mean = np.average(model.moments(sample), axis=0, weights=weights)
            scores.append(-mean @ mean)
            totals.append(weights.sum())
    if not scores:
        raise ValueError("sample_weight is zero in every complete row. Give some rows a weight.")
    return float(np.average(scores, weights=totals))


def weights_of(sample: Sample, sample_weight: ArrayLike | None) -> Array:
    """Return the weights of the sample's rows, given one for each of the caller's."""
    if sample_weight is None:
        return np.ones(len(sample))
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (len(sample.labels),) or not np.isfinite(weights).all():
        raise ValueError(
            f"sample_weight must hold one finite number for each of the {len(sample.labels)} "
            f"rows of X; got shape {weights.shape}."
        )
    return weights[sample.callers_rows()]
