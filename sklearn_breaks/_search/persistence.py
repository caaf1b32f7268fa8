"""Serial correlation of the scores, measured so that breaks do not pass for it."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._covariance import HAC, variance_ratio
from sklearn_breaks._covariance.kernels import MAX_PERSISTENCE
from sklearn_breaks._linalg import orthonormalize
from sklearn_breaks._scans import Criterion
from sklearn_breaks._scans.score import Projection, autocorrelation
from sklearn_breaks._search.splitter import Splitter
from sklearn_breaks._typing import Array

# The pilot's penalty, as a share of BIC's: generous, since a spare break costs little here.
_PENALTY = 0.75
_FRUITLESS_SPLITS = 12


class Persistence(NamedTuple):
    """Each score's AR(1) coefficient, and its long-run variance over its variance."""

    correlation: Array
    inflation: Array

    def block_length(self, n_rows: int) -> int:
        """Return the length of bootstrap blocks: twice Andrews's Bartlett bandwidth."""
        r = float(np.abs(self.correlation).max(initial=0.0))
        length = 2 * 1.1447 * (4 * r**2 / (1 - r**2) ** 2 * n_rows) ** (1 / 3)
        return int(np.clip(round(length), 1, max(n_rows // 10, 1)))


def estimate_persistence(criterion: Criterion, splitter: Splitter, cov: str | HAC) -> Persistence:
    """Measure the scores' persistence on the errors of a pilot segmentation.

    Errors from a fit with no breaks would show any break as a unit root and hide it. With a
    HAC `cov`, its kernel measures whatever correlation the AR(1) leaves.
    """
    model = criterion.model
    none = Persistence(np.zeros(max(model.n_params, 1)), np.ones(max(model.n_params, 1)))
    if model.exact or not criterion.n_changing:
        return none
    errors, n_breaks = _pilot_errors(criterion, splitter)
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


def _pilot_errors(criterion: Criterion, splitter: Splitter) -> tuple[Array, int]:
    """Return the errors and the size of the best pilot, which has at least one break."""
    n = criterion.model.n_rows
    penalty = _PENALTY * (criterion.n_changing + 1) * np.log(n)
    best_value, best = 0.0, None
    for partition in splitter.grow():
        m = partition.n_breaks
        if not m:
            continue
        fit = criterion.fit(partition.edges)
        errors = fit.errors()
        noise = np.mean(errors**2)
        r = _without_bias(autocorrelation(errors).max(), m, n, 1.0)
        gain = fit.difference / max(noise, 1e-22)
        value = gain * (1 - r) / (1 + r) - penalty * m
        if best is None or value > best_value:
            best_value, best = max(value, 0.0), (errors, m)
        if m >= best[1] + _FRUITLESS_SPLITS:
            break
    return best or (criterion.fit(splitter.whole().edges).errors(), 0)


def _without_bias(r: Array, n_breaks: int, n_rows: int, smoothness: Array | float) -> Array:
    """Add back the correlation that fitting the regimes took out.

    A negative value shrinks the variance, so only what exceeds two standard errors counts.
    """
    r = r + smoothness * (1 + r) * (2 * n_breaks + 1) / n_rows
    r = np.where(r < 0, np.minimum(r + 2 / np.sqrt(n_rows), 0.0), r)
    return np.clip(r, -0.5, MAX_PERSISTENCE)
