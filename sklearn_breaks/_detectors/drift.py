"""Whether a model's errors drift within regimes, so that recent rows deserve more weight.

A gradual change is no break, and the detector leaves it in the noise. It is found here by a
backtest that needs no refits: the errors' regression on their directions, fitted to a regime's
rows so far with each rate of forgetting, predicts the errors that come next.
"""

import numpy as np

from sklearn_breaks._estimators.any_model.moments import RIDGE
from sklearn_breaks._estimators.any_model.probe import Errors
from sklearn_breaks._typing import Array

# An origin counts half as much as one that is later by this share of the sample.
_MEMORY = 0.25
_FEWEST_ORIGINS = 10
# Forgetting must gain this many standard errors, so that it costs nothing where nothing drifts.
_DOUBT = 2.0
# The share of the user's model's variance that is charged for, beyond the regression's own. In
# backtests of daily and hourly series, the whole of it kept far too much of the past.
_COST = 0.1


def best_half_life(errors: Errors, regimes: Array, variance: float) -> float:
    """Return the half-life in rows, which is infinite unless forgetting clearly pays.

    `variance` is that of the predictions of the user's model, fitted to all the rows.
    """
    n = len(regimes)
    length = int(np.sqrt(n))  # the rows between origins, and so the horizon
    half_lives = np.append(np.inf, np.geomspace(length / 2, n / 2, 12))
    found = [
        _backtest(errors.take(regimes == regime), length, half_lives, _COST * variance * n)
        for regime in range(regimes[-1] + 1)
    ]
    losses = np.concatenate(found)
    if len(losses) < _FEWEST_ORIGINS:
        return np.inf
    gains = losses[:, :1] - losses
    shares = 0.5 ** (np.linspace(1, 0, len(gains)) / _MEMORY)
    shares /= shares.sum()
    means = shares @ gains
    is_clear = means > _DOUBT * np.sqrt(shares**2 @ (gains - means) ** 2)
    return float(half_lives[np.argmax(means)]) if is_clear.any() else np.inf


def _backtest(errors: Errors, length: int, half_lives: Array, cost_of_a_row: float) -> Array:
    """Return the loss at each origin (rows) of each half-life (columns), up to a constant."""
    k, q, n = errors.directions.shape
    n_blocks = n // length
    recent = errors.take(slice(n - n_blocks * length, n))
    directions = recent.directions.reshape(k, q, n_blocks, length).transpose(2, 0, 1, 3)
    residuals = recent.residuals.reshape(k, n_blocks, length, 1).swapaxes(0, 1)
    products = directions @ directions.mT
    targets = directions @ residuals
    decay = 0.5 ** (length / half_lives)
    past_products = np.zeros((len(decay), k, q, q))
    past_targets = np.zeros((len(decay), k, q, 1))
    mass = np.zeros(len(decay))
    squares = np.zeros(len(decay))
    losses = np.empty((max(n_blocks - 1, 0), len(decay)))
    for block in range(n_blocks - 1):
        past_products = decay[:, None, None, None] * past_products + products[block]
        past_targets = decay[:, None, None, None] * past_targets + targets[block]
        mass = decay * mass + length
        squares = decay**2 * squares + length
        lean = np.linalg.solve(past_products + RIDGE * np.eye(q), past_targets)
        excess = lean.mT @ (products[block + 1] @ lean - 2 * targets[block + 1])
        # The user's model has more to estimate than this regression, from the same few rows.
        losses[block] = excess.sum((1, 2, 3)) / length + cost_of_a_row * squares / mass**2
    return losses
