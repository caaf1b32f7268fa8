"""How much each earlier row should count in a model of the last regime.

Earlier rows bring bias, by as much as their regime differs, and take away variance. After one
break in a mean the best weight is ``1 / (1 + n d**2)``, for n earlier rows that lie d standard
deviations away. Here each regime has ``1 / (1 + k d**2)``, with the k that minimises the
estimated bias and variance of the user's own model. Where the errors also drift within regimes,
the weights fall with age as well.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from sklearn_breaks._detectors.drift import best_half_life
from sklearn_breaks._estimators.any_model.moments import RIDGE, fitted, slopes, weigh
from sklearn_breaks._estimators.any_model.probe import Errors, Probe
from sklearn_breaks._estimators.kinds.predictor import PredictorKind
from sklearn_breaks._input import Sample
from sklearn_breaks._typing import Array

_N_COMPARED = 1000  # rows at which the folds' models are compared
# The rows at which regimes are compared: the last regime's, or this share of all if that is more.
_RECENT_SHARE = 0.1
# Two of three folds' models differ by this many times the variance of a fit to all the rows.
_FOLDS_DISAGREE = 1.5
_STRENGTHS = np.geomspace(1e-3, 1e7, 101)
# Some estimators drop a row of weight 0, and with it perhaps a class.
_SMALLEST_WEIGHT = 1e-9


def row_discounts(estimator: Any, sample: Sample, regimes: Array) -> Array:
    """Return each row's weight, which is 1 for the last."""
    if not sample.table.is_raw:
        numeric = np.zeros(len(sample.table.names), dtype=bool)
        sample = replace(sample, table=replace(sample.table, categorical=numeric))
    probe, errors = PredictorKind(estimator).probe(sample)
    return discounts(weigh(errors, sample.weights), regimes, _variance_of_fit(probe, sample))


def discounts(errors: Errors, regimes: Array, variance: float) -> Array:
    """`variance` is that of the predictions of a model fitted to all the rows."""
    n = len(regimes)
    _, codes = np.unique(regimes, return_inverse=True)
    by_age = 0.5 ** (np.arange(n)[::-1] / best_half_life(errors, codes, variance))
    gaps = _gaps(errors, codes)
    distances = gaps.diagonal() / max(gaps.max(), 1e-300)
    by_regime = 1 / (1 + _STRENGTHS[:, None] * distances)
    masses = by_regime * np.bincount(codes, by_age)
    totals = masses.sum(1)
    bias = np.sum(masses @ gaps * masses, axis=1)
    spread = variance * n * (by_regime**2 @ np.bincount(codes, by_age**2))
    best = by_regime[np.argmin((bias + spread) / totals**2)]
    return np.maximum(best[codes] * by_age, _SMALLEST_WEIGHT)


def _gaps(errors: Errors, codes: Array) -> Array:
    """Return the mean products, in recent rows, of how the regimes' fits differ from the last."""
    n_recent = max(np.sum(codes == codes[-1]), int(_RECENT_SHARE * len(codes)))
    recent = errors.directions[..., -n_recent:]
    leans = []
    for regime in range(codes[-1] + 1):
        own = errors.take(codes == regime)
        leans.append(fitted(slopes(own.residuals, own.directions, RIDGE), recent).ravel())
    differences = np.array(leans) - leans[-1]
    return differences @ differences.T / n_recent


def _variance_of_fit(probe: Probe, sample: Sample) -> float:
    rows = sample.callers_rows()[:: max(len(sample) // _N_COMPARED, 1)]
    X = sample.table.rows(rows)
    gauge = probe.gauge
    predictions = [gauge.predictions(scorer(X))[: gauge.n_series] for scorer in probe.scorers]
    squares = [((first - second) ** 2).sum(0) for first, second in combinations(predictions, 2)]
    return float(np.mean(squares)) / _FOLDS_DISAGREE
