"""Serial correlation of the scores, measured so that breaks do not pass for it."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sklearn_breaks._covariance import HAC, variance_ratio
from sklearn_breaks._covariance.kernels import MAX_PERSISTENCE
from sklearn_breaks._linalg import orthonormalize
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._scans.score import Projection, autocorrelation
from sklearn_breaks._scans.splitter import Partition, Splitter
from sklearn_breaks._typing import Array

# The pilot's penalty, as a share of BIC's: generous, since a spare break costs little here.
_PENALTY = 0.75
_FRUITLESS_SPLITS = 12
# Above this lag-one correlation, the pilot's errors may still hold a break.
_SUSPICIOUS = 0.4
_FRUITLESS_JUMPS = 6


class Persistence(NamedTuple):
    """Each score's AR(1) coefficient, and its long-run variance over its variance."""

    correlation: Array
    inflation: Array

    def block_length(self, n_rows: int) -> int:
        """Return the length of bootstrap blocks: twice Andrews's Bartlett bandwidth."""
        r = float(np.abs(self.correlation).max(initial=0.0))
        length = 2 * 1.1447 * (4 * r**2 / (1 - r**2) ** 2 * n_rows) ** (1 / 3)
        return int(np.clip(round(length), 1, max(n_rows // 10, 1)))


def estimate_persistence(
    criterion: FirstStepCriterion, splitter: Splitter, cov: str | HAC
) -> Persistence:
    """Measure the scores' persistence on the errors of a pilot segmentation.

    Errors from a fit with no breaks would show any break as a unit root and hide it. With a
    HAC `cov`, its kernel measures whatever correlation the AR(1) leaves.
    """
    model = criterion.model
    none = Persistence(np.zeros(max(model.n_params, 1)), np.ones(max(model.n_params, 1)))
    if model.exact or not criterion.n_changing:
        return none
    pilot = _pilot(criterion, splitter)
    if autocorrelation(pilot.errors).max() > _SUSPICIOUS:
        pilot = _without_jumps(criterion, splitter.cuts, pilot)
    errors, n_breaks = pilot.errors, pilot.partition.n_breaks
    projection = Projection.of(model)
    if not len(projection.directions):
        return none
    # The model's errors have unit size, so anything this small is a perfect fit.
    whitened = orthonormalize(projection.scores(errors), floor=1e-11)
    r = np.zeros(len(whitened.kept))
    r[whitened.kept] = autocorrelation(whitened.vectors)
    r = _without_bias(r, n_breaks, model.n_rows, projection.smoothness())
    inflation = (1 + r) / (1 - r)
    for j, score in zip(np.flatnonzero(whitened.kept), whitened.vectors, strict=True):
        if isinstance(cov, HAC):
            inflation[j] *= variance_ratio(cov, score[1:] - r[j] * score[:-1])
    return Persistence(r, inflation)


class _Pilot(NamedTuple):
    partition: Partition
    errors: Array


def _pilot(criterion: FirstStepCriterion, splitter: Splitter) -> _Pilot:
    """Return the best greedy segmentation that has at least one break."""
    n = criterion.model.n_rows
    penalty = _PENALTY * (criterion.n_changing + 1) * np.log(n)
    best_value, best = 0.0, None
    for partition in islice(splitter.grow(), 1, None):
        m, fit = partition.n_breaks, criterion.fit(partition.edges)
        errors = fit.errors()
        r = _without_bias(autocorrelation(errors).max(), m, n, 1.0)
        gain = fit.difference / max(np.mean(errors**2), 1e-22)
        value = gain * (1 - r) / (1 + r) - penalty * m
        if best is None or value > best_value:
            best_value, best = max(value, 0.0), _Pilot(partition, errors)
        if m >= best.partition.n_breaks + _FRUITLESS_SPLITS:
            break
    return best or _Pilot(splitter.whole(), criterion.fit(splitter.whole().edges).errors())


def _without_jumps(criterion: FirstStepCriterion, cuts: AllowedBreaks, pilot: _Pilot) -> _Pilot:
    """Add the breaks that the trimming kept out of a pilot, and that pass for persistence.

    Short regimes can mimic any persistent series, so they are judged by the likelihood of AR(1)
    errors, which a true jump improves and a slow swing does not.
    """
    n, shortest = cuts.n_rows, criterion.model.n_moments + 2
    if cuts.min_size <= shortest:
        return pilot

    def cost(option: _Pilot) -> float:
        errors = option.errors
        shocks = errors[:, 1:] - autocorrelation(errors)[:, None] * errors[:, :-1]
        size = option.partition.n_breaks * (criterion.n_changing + 3)
        return float(n * np.log(np.mean(shocks**2, axis=1) + 1e-22).sum() + size * np.log(n))

    fine, least, fruitless = (
        Splitter.of(criterion, replace(cuts, min_size=shortest)),
        cost(pilot),
        0,
    )
    for partition in fine.grow(start=fine.redate(pilot.partition)):
        option = _Pilot(partition, criterion.fit(partition.edges).errors())
        fruitless += 1
        if (value := cost(option)) < least - np.log(n):
            pilot, least, fruitless = option, value, 0
        if fruitless == _FRUITLESS_JUMPS:
            break
    return pilot


def _without_bias(r: Array, n_breaks: int, n_rows: int, smoothness: Array | float) -> Array:
    """Add back the correlation that fitting the regimes took out.

    A negative value shrinks the variance, so only what exceeds two standard errors counts.
    """
    r = r + smoothness * (1 + r) * (2 * n_breaks + 1) / n_rows
    r = np.where(r < 0, np.minimum(r + 2 / np.sqrt(n_rows), 0.0), r)
    return np.clip(r, -0.5, MAX_PERSISTENCE)
