"""A saddlepoint tail probability for a weighted sum of errors, under their own distribution."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sklearn_breaks._utils.order_statistics import quantile
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR, TINY
from sklearn_breaks._utils.typing import Array

# From a little heavier than Student's t(3), the usual model of returns, to nearly normal.
_TAIL_DFS = np.array([2.5, 3, 4, 5, 7, 10])
_TAIL_SCALES = np.geomspace(0.8, 2, 12)[:, None]  # times the median size
_PLAUSIBLE = 2.0  # how far a tail's log-likelihood may fall short of the best
_MAX_SET_ASIDE = 3  # largest errors, which may be other breaks
_BINS = 96
_MAX_STEPS = 30
_CERTAIN = 1500.0  # a chi-square whose p-value is zero in floating point


class NoiseSample(NamedTuple):
    errors: Array  # of the rows tested, under no break
    left: Array  # what the break leaves of them
    others: list[Array]  # more of the same noise
    outliers: Array  # what was cut off the noise


def saddlepoint_statistic(weights: Array, sample: NoiseSample, excess: float, df: int) -> float:
    """Return the chi-square that is as rare as ``weights @ errors``, if the errors are noise.

    `excess` is how many times larger the noise's variance may be here. Up to their few largest
    values, which may be other breaks, the errors are their own law. Beyond, they have the heaviest
    tail of Student's family that those values allow.
    """
    errors, left, others, outliers = sample
    noise = np.concatenate([left, *others])
    rank = len(noise) - 1 - min(_MAX_SET_ASIDE, len(noise) // 20)
    edge = max(np.partition(np.abs(noise), rank)[rank], ROUNDING_ERROR)
    clipped = np.clip(errors, -edge, edge)
    draws = np.concatenate(
        [clipped, np.clip(noise[len(left) :], -edge, edge), np.sign(outliers) * edge]
    )
    total = max(weights @ clipped - weights.sum() * clipped.mean(), 0.0) / np.sqrt(excess)
    within = tilted_evidence(weights, draws, total) if total else 0.0
    # Only what the break accounts for is evidence of it.
    sizes = errors * np.sign(weights) / np.sqrt(excess)
    floors = np.maximum(np.abs(left) / np.sqrt(excess), edge)
    far = np.flatnonzero(sizes > floors)
    if not len(far) or within > _CERTAIN:
        return within
    side = np.sign(errors[far[sizes[far].argmax()]])
    tail_df, scale = _heaviest_tail(side * noise, edge, len(outliers))
    beyond = (
        tail_df
        * np.log(
            (tail_df + (sizes[far] / scale) ** 2) / (tail_df + (floors[far] / scale) ** 2)
        ).sum()
    )
    # A few far rows point in one direction, whatever the number tested.
    rate = within + beyond + min(beyond, 2 * (df - 1))
    # One row's chance is exp(-rate / 2) on each side, which is more than a chi-square's tail.
    concentration = np.max(weights**2) / (weights @ weights)
    return float(max(rate - concentration * np.log1p(2 * np.pi * rate), 0.0))


def _heaviest_tail(noise: Array, edge: float, n_outliers: int) -> tuple[float, float]:
    """Return the fewest degrees of freedom of a t that fits both tails, and the upper's scale."""
    if (noise > 0).sum() < 2 or (noise < 0).sum() < 2:
        return _TAIL_DFS[0], edge
    fits, scales = _fit_tail(noise[noise > 0], edge, n_outliers)
    fits += _fit_tail(-noise[noise < 0], edge, n_outliers)[0]
    heaviest = int(np.argmax(fits >= fits.max() - _PLAUSIBLE))
    return _TAIL_DFS[heaviest], scales[heaviest]


def _fit_tail(sizes: Array, edge: float, n_outliers: int) -> tuple[Array, Array]:
    """Return each t's best log-likelihood and scale, for sizes that are censored at the edge."""
    n_beyond = (sizes > edge).sum() + n_outliers / 2
    values, counts = _binned(sizes[sizes <= edge])
    dfs = _TAIL_DFS[:, None, None]
    scales = max(quantile(sizes, 0.5), edge / 100) * _TAIL_SCALES
    densities = -(dfs + 1) / 2 * np.log1p((values / scales) ** 2 / dfs)
    densities -= special.betaln(dfs / 2, 0.5) + np.log(scales * dfs**0.5)
    tails = special.stdtr(dfs, -edge / scales)[..., 0]
    fits = densities @ counts + n_beyond * np.log(tails + TINY)
    return fits.max(1), scales[fits.argmax(1), 0]


def tilted_evidence(weights: Array, errors: Array, total: float) -> float:
    """Return the chi-square that is as rare as ``weights @ draws == total``.

    The draws are from `errors`, centred. The result is twice Cramér's rate, the exponential
    tilting statistic. For normal errors it is ``total**2`` over its variance, for binary ones
    the binomial likelihood ratio; and no single row can supply more than ``2 log n`` of it.
    """
    errors = errors - errors.mean()
    # Bernstein's inequality gives a lower bound at little cost.
    spread = (weights @ weights) * (errors @ errors) / len(errors)
    least = total**2 / (spread + total * _size(weights) * _size(errors) / 3)
    if least > _CERTAIN:
        return float(least)
    weights, repeats = _binned(weights)
    values, counts = _binned(errors)
    products = weights[:, None] * values
    shares = counts / counts.sum()
    largest = products.max(1)
    products -= largest[:, None]
    # Past what the errors can reach, the rate is that of reaching it.
    shortfall = max(repeats @ largest - total, 1e-3 * total)
    variance = (repeats @ weights**2) * (shares @ values**2)
    low, high = 0.0, np.inf
    tilt = total / variance
    best = 0.0
    for _ in range(_MAX_STEPS):
        tilted = np.exp(tilt * products) * shares
        masses = tilted.sum(1)
        means = (tilted * products).sum(1) / masses
        spread = repeats @ ((tilted * products**2).sum(1) / masses - means**2)
        best = max(best, -tilt * shortfall - repeats @ np.log(masses))
        slope = -shortfall - repeats @ means
        if slope**2 <= 1e-3 * spread:
            break
        low, high = (tilt, high) if slope > 0 else (low, tilt)
        tilt += slope / max(spread, TINY + abs(slope) / (4 * tilt))
        if not low < tilt < high:
            tilt = (low + high) / 2
    return 2 * best


def _size(values: Array) -> float:
    return float(max(values.max(initial=0.0), -values.min(initial=0.0)))


def _binned(values: Array) -> tuple[Array, Array]:
    """Return the means and counts of the values in equal bins."""
    if len(values) <= _BINS:
        return values, np.ones(len(values))
    # Symmetric about zero, so that the sign of y makes no difference, and with edges at no
    # round fraction of the largest value, where rounding would decide.
    scaled = values * ((_BINS / 2 - 1 / np.pi) / max(_size(values), TINY))
    bins = np.rint(scaled).astype(np.intp) + _BINS // 2
    counts = np.bincount(bins)
    used = counts > 0
    return np.bincount(bins, values)[used] / counts[used], counts[used] * 1.0
