"""How much each earlier row should count in a forecast, as a backtest without refits decides.

At each of many origins, every candidate weighting of the rows so far gives a regression of the
model's errors on their directions, which predicts the errors that come next. Those may lie beyond
a break, so trust in the last regime is earned only where regimes have tended to last.
"""

from itertools import pairwise

import numpy as np

from sklearn_breaks._adapters.cross_fit import CrossFit, Errors
from sklearn_breaks._adapters.directions import choose_directions, evaluate
from sklearn_breaks._adapters.moments import RIDGE, fitted, slopes, weigh
from sklearn_breaks._detectors.weightings import Stretches, Weightings
from sklearn_breaks._input import Sample
from sklearn_breaks._noise.outliers import SHORTEST_REGIME
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import DoubtfulBreakWarning

_N_COMPARED = 1000  # rows at which the folds' models are compared
# A fit to all the rows has this many times the variance that lies between three folds' models.
_TO_A_FULL_FIT = 4 / 3
_N_HALF_LIVES = 10
_MAX_EFFECTS = 32
_ROWS_PER_EFFECT = 10
_MIN_HORIZON = 3  # rows, so that a tiny sample does not have origins enough to be judged by
_MIN_ORIGINS = 10
# An origin counts half as much as one that is later by this share of the sample.
_MEMORY = 0.1
# Weighting by regime alone is presumed until it is beaten by this many standard errors, so that
# forgetting costs nothing where nothing drifts.
_EVIDENCE_NEEDED = 2.0
_N_RESAMPLES = 500
# Rows have gone back to a regime if the last one's squared errors exceed this many times its own,
# by this many variances in all.
_RETURN_RATIO = 4.0
_RETURN_EVIDENCE = 25.0
# Neighbouring origins are correlated, so a resample counts this many as one.
_ORIGINS_ALIKE = 4
# Rows lighter than this are left out, up to this share of all the weight. They hardly move a linear
# model, but a tree gives them leaves of their own, in which their weight no longer matters.
_NEGLIGIBLE = 0.05
# Some estimators drop a row of weight 0, and with it perhaps a class.
SMALLEST_WEIGHT = 1e-9


def row_discounts(
    held_out: CrossFit,
    errors: Errors,
    relearnt: Errors,
    sample: Sample,
    regimes: Array,
    is_drifting: bool,
) -> Array:
    """Return each row's weight, which is 1 for the last."""
    relearnt = weigh(relearnt, sample.weights)
    variance = len(sample) * _variance_of_fit(held_out, sample)
    errors = weigh(errors, sample.weights)
    return discounts(errors, relearnt, _with_return(errors, regimes), variance, is_drifting)


def _with_return(errors: Errors, regimes: Array) -> Array:
    """Return the regimes, with the latest rows in a longer one if they have plainly gone back.

    A detector needs a dozen rows to see an outage end, since it must estimate the new regime. To
    choose between two known ones takes few.
    """
    sizes = np.bincount(regimes)[regimes]
    # A regime with few rows to spare may hold the end of an outage and the return together.
    if regimes[-1] > 1 and sizes[-1] < 2 * errors.directions.shape[1]:
        joined = np.minimum(regimes, regimes[-1] - 1)
        if (returned := _with_return(errors, joined))[-1] != joined[-1]:
            return returned
    earlier = regimes[sizes > sizes[-1]]
    if not len(earlier):
        return regimes

    def squares(regime: int) -> Array:
        own = slopes(*errors.take(regimes == regime)[:2], RIDGE)
        return np.sum((errors.residuals - fitted(own, errors.directions)) ** 2, axis=0)

    usual = squares(earlier[-1])
    gains = np.cumsum((squares(regimes[-1]) - _RETURN_RATIO * usual)[: -sizes[-1] : -1])
    if gains.max(initial=0) <= _RETURN_EVIDENCE * usual[regimes == earlier[-1]].mean():
        return regimes
    n_back = gains.argmax() + 1
    if n_back >= SHORTEST_REGIME:
        return np.append(regimes[:-n_back], earlier[-1].repeat(n_back))
    warn(
        "The last row or two fit an earlier regime far better than the last, but may be outliers. "
        "The forecast is of the last regime, and will be far off if that has ended, as an outage "
        "does. If so, leave out its rows.",
        DoubtfulBreakWarning,
    )
    return regimes


def with_main_effects(held_out: CrossFit, errors: Errors, sample: Sample) -> Errors:
    """Return the errors plus the model's main effects, with the directions that span those.

    A refit must learn them again from the rows that keep their weight: to forget last year is
    also to forget the seasons.
    """
    residuals = errors.residuals
    predictions = held_out.basis.observed(sample) - residuals
    count = min(_MAX_EFFECTS // len(residuals), len(sample) // _ROWS_PER_EFFECT)
    features = choose_directions(sample, predictions, residuals, count, None)
    design = np.vstack(
        [np.ones(len(sample)), evaluate(features, sample.table, sample.callers_rows())]
    )
    directions = np.broadcast_to(design, (len(residuals), *design.shape))
    effects = fitted(slopes(predictions, directions, RIDGE), directions)
    effects -= effects.mean(1, keepdims=True)
    return Errors(residuals + effects, directions, errors.losses)


def discounts(
    errors: Errors, relearnt: Errors, regimes: Array, row_variance: float, is_drifting: bool
) -> Array:
    """Return the weights (n,) of rows in time order, given their `regimes`.

    `relearnt` holds the errors plus what a refit must learn again, and the predictions of a
    model fitted to n rows have a variance of ``row_variance / n``.
    """
    n = len(regimes)
    _, codes = np.unique(regimes, return_inverse=True)
    horizon = max(int(np.sqrt(n) / 2), _MIN_HORIZON)
    ages = np.arange(0, n, horizon)
    # More origins lie near the end, so that a fresh break is soon believed. Their short forecasts
    # would flatter the last regime, if others have been briefer than the horizon.
    if np.all(np.bincount(codes)[:-1] >= horizon):
        ages = np.append(ages, horizon >> np.arange(horizon.bit_length()))
    origins = np.unique(n - ages)
    stretches = Stretches.of(errors, codes, origins)
    half_lives = np.append(np.inf, np.geomspace(horizon / 2, n / 2, _N_HALF_LIVES))
    losses = _backtest(
        stretches, Stretches.of(relearnt, codes, origins), origins[1:], half_lives, row_variance
    )
    candidates = Weightings.after(stretches, half_lives, row_variance)
    shares = _shares(losses, codes.max(), is_drifting)
    own = candidates.at(codes, np.arange(n)[::-1])[: len(shares)]
    weights = shares / own.sum(1) @ own
    return _without_the_negligible(weights / weights[-1])


def _backtest(
    stretches: Stretches,
    relearnt: Stretches,
    origins: Array,
    half_lives: Array,
    row_variance: float,
) -> Array:
    """Return the loss after each origin (rows) of each candidate (columns)."""
    # The user's model has more to estimate than the regression: in effect, so many parameters.
    # Persistent errors make its folds disagree too, and the backtest shows their cost by itself.
    n_parameters = row_variance * stretches.stops[-1] / stretches.long_run_squares
    losses = []
    for origin, stop in pairwise(origins):
        past = stretches.between(0, origin)
        weights = Weightings.after(past, half_lives, row_variance).at(past.regimes, past.ages)
        n_effective = (weights @ past.counts) ** 2 / (weights**2 @ past.counts)
        left = relearnt.between(origin, stop).losses(
            relearnt.between(0, origin).error_slopes(weights)
        )
        losses.append(left * (1 + n_parameters / n_effective))
    return np.array(losses)


def _shares(losses: Array, n_breaks: int, is_drifting: bool) -> Array:
    """Return each candidate's share: how often it is the best, when origins are resampled."""
    if len(losses) < (1 if is_drifting else _MIN_ORIGINS):
        return np.ones(1)
    recency = 0.5 ** (np.linspace(1, 0, len(losses)) / _MEMORY)
    recency /= recency.sum()
    gains = losses[:, :1] - losses
    means = recency @ gains
    is_clear = means > _EVIDENCE_NEEDED * np.sqrt(recency**2 @ (gains - means) ** 2)
    resamples = np.random.RandomState(0).gamma(1 / _ORIGINS_ALIKE, size=(_N_RESAMPLES, len(losses)))
    shares = np.bincount(np.argmax((resamples * recency) @ gains, axis=1)) / _N_RESAMPLES
    # Short of clear evidence, the backtest counts for more the more regimes have ended.
    presumed = 0.0 if is_drifting or is_clear.any() else 1 / max(n_breaks, 1)
    shares *= 1 - presumed
    shares[0] += presumed
    return shares


def _without_the_negligible(weights: Array) -> Array:
    ascending = np.sort(weights)
    lightest = ascending[ascending.cumsum().searchsorted(_NEGLIGIBLE * weights.sum())]
    return np.where(weights < min(lightest, _NEGLIGIBLE), SMALLEST_WEIGHT, weights)


def _variance_of_fit(held_out: CrossFit, sample: Sample) -> float:
    """Return the variance of the model's predictions, from how much the folds' models differ."""
    rows = sample.callers_rows()[:: max(len(sample) // _N_COMPARED, 1)]
    X = sample.table.rows(rows)
    basis = held_out.basis
    predictions = [
        basis.predictions(fold_model(X))[: basis.n_series] for fold_model in held_out.fold_models
    ]
    return _TO_A_FULL_FIT * float(np.var(predictions, axis=0, ddof=1).sum(0).mean())
