"""A saddlepoint tail probability for a weighted sum of errors, under their own distribution."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._utils.typing import Array

_BINS = 96
_MAX_STEPS = 30
_CERTAIN = 3000.0  # a chi-square whose p-value is zero in floating point
# A little heavier than Student's t(3), the usual model of returns and of counts with bursts.
_TAIL_INDEX = 2.5


class NoiseSample(NamedTuple):
    errors: Array  # of the rows tested, under no break
    left: Array  # what the break leaves of them
    others: list[Array]  # more of the same noise
    outliers: Array  # what was cut off the noise


def saddlepoint_statistic(weights: Array, sample: NoiseSample, excess: float) -> float:
    """Return the chi-square that is as rare as ``weights @ errors``, if the errors are noise.

    `excess` is how many times larger the noise's variance may be here. Within the range of what
    is left, the errors are their own law, and outliers count up to the size of those tested.
    Beyond it they have the heaviest tail that is common.
    """
    errors, left, others, outliers = sample
    largest = max(1e-11, *map(_size, [left, *others]))
    outliers = outliers + np.sign(outliers) * largest
    tested = _size(errors[np.abs(weights) >= _size(weights) / 4]) if len(outliers) > 1 else 0.0
    # A lone outlier is no law: the tail beyond the second largest is allowed for anyway.
    edge = max(largest, min(np.sort(np.abs(np.append(outliers, [0, 0])))[-2], tested))
    clipped = np.clip(errors, -edge, edge)
    draws = np.concatenate([clipped, *others, np.clip(outliers, -edge, edge)])
    total = max(weights @ clipped - weights.sum() * clipped.mean(), 0.0) / np.sqrt(excess)
    limit = edge * np.sqrt(excess)
    far = np.flatnonzero(np.abs(errors) > limit)
    beyond = np.maximum(errors[far] * np.sign(weights[far]) / limit, 1.0)
    within = tilted_evidence(weights, draws, total) if total else 0.0
    return within + 2 * _TAIL_INDEX * float(np.log(beyond).sum())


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
        tilt += slope / max(spread, 1e-300 + abs(slope) / (4 * tilt))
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
    scaled = values * ((_BINS / 2 - 1 / np.pi) / max(_size(values), 1e-300))
    bins = np.rint(scaled).astype(np.intp) + _BINS // 2
    counts = np.bincount(bins)
    used = counts > 0
    return np.bincount(bins, values)[used] / counts[used], counts[used] * 1.0
