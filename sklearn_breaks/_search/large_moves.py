"""Moves over a few rows that dwarf all the series' other moves over as many.

A fitted model of the noise can explain such a move by itself, as persistence with heavy tails,
and the more easily the larger it is. A quantile of the other moves cannot be inflated in that way,
so this test gains power with the move's size. It needs no model of the noise.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from sklearn_breaks._noise.outliers import SHORTEST_REGIME, WINDOW
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.scale import roughness
from sklearn_breaks._search.transitions import RAMP_PENALTY, Transition, best_ramp
from sklearn_breaks._utils.linalg import mean_shift_gains, prefix_sums
from sklearn_breaks._utils.order_statistics import quantile, running_median
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR, TINY
from sklearn_breaks._utils.typing import Array

_USUAL_SHARE = 0.8  # of the moves, whose quantile measures the noise
_MIN_WINDOWS = 10  # of one width, in the sample
_NEARBY = 8  # rows on each side of a move, at least, whose roughness it is judged by
# A move counts for at most this many times what is left of it without its largest steps.
_WITHOUT_STEPS = 1.5
_VAST = 1e4  # times a large move, at which a step is one too, lest rounding hide the other breaks
_TAIL_DF = 30  # of Student's t, however many windows there are
_LEVEL = 0.05  # above which a move is left to the other tests
_RECENT_LEVEL = 0.01  # below which a move into the last rows is worth a warning
_LEVEL_SHARE = 0.4  # of a search's level


def large_moves(errors: Array, with_steps: bool) -> tuple[list[Transition], Array]:
    """Return the large moves of one series, with their p-values, and the series without them.

    Steps can be left to other tests, which date them better if more than the level may change.
    """
    found: list[Transition] = []
    least = errors.std()  # a smaller move is not visible beside the rest
    rest = errors
    while (clearest := _clearest_move(rest, least)) is not None:
        move, height = _fitted(rest, clearest)
        if any(move.is_near(other, 1) for other in found):
            break
        found.append(move)
        shift = height * move.phase(len(errors))
        rest = rest - shift
        if move.width or with_steps:
            errors = errors - shift
    kept = sorted(each for each in found if each.width or with_steps)
    return kept, errors - errors.mean() if kept else errors


def recent_move(errors: Array) -> Transition | None:
    """Return a large move into the last rows. One place needs less evidence than a search."""
    return _clearest_move(errors, errors.std(), at_end=True)


def _clearest_move(errors: Array, least: float, at_end: bool = False) -> Transition | None:
    """Compare the means of windows that lie their own width apart, at every width."""
    widths = 2 ** np.arange(1, int(np.log2(max(len(errors) / _MIN_WINDOWS, 1))) + 1)
    if not len(widths):
        return None
    mirrored = np.concatenate([errors[2:0:-1], errors, errors[-2:-4:-1]])
    (smooth,) = running_median(mirrored[None], WINDOW)
    sums = prefix_sums(smooth)
    shocks = _Shocks.of(errors)
    clearest = Transition(0, 0, np.log(_RECENT_LEVEL if at_end else _LEVEL))
    for width in widths.tolist():
        means = (sums[width:] - sums[:-width]) / width
        moves = means[2 * width :] - means[: -2 * width]
        if moves.max() - moves.min() < least:
            continue
        sizes = np.abs(moves - quantile(moves, 0.5))
        peak = len(sizes) - 1 if at_end else int(sizes.argmax())
        if sizes[peak] <= least or not (spread := _usual_move(shocks, sizes, peak, width)):
            continue
        # A few large steps are heavy-tailed shocks, or jumps for the other tests to judge.
        steps = np.sort(np.diff(smooth[peak : peak + 3 * width]) * np.sign(moves[peak]))
        largest = steps[-min(width // 4 or 1, SHORTEST_REGIME) :].sum()
        size = min(sizes[peak], _WITHOUT_STEPS * (sizes[peak] - largest))
        size = max(size, sizes[peak] / _VAST)
        n_windows = len(sizes) / width
        df = 1 / (1 / _TAIL_DF + 2 / n_windows)
        n_chances = len(widths) * (2 if at_end else n_windows / _LEVEL_SHARE)
        log_p = float(np.log(n_chances * special.stdtr(df, -size / spread) + TINY))
        if log_p < clearest.log_pvalue:
            clearest = Transition(peak + width, peak + 2 * width, log_p)
    return clearest if clearest.width else None


class _Shocks(NamedTuple):
    """The sizes of a series' second differences."""

    sizes: Array
    spread: float
    trimmed_mean: float

    @classmethod
    def of(cls, errors: Array) -> Self:
        sizes = np.abs(roughness(errors))
        ceiling = quantile(sizes, 0.95)
        return cls(sizes, _spread(sizes, 0.6), np.minimum(sizes, ceiling).mean())


def _usual_move(shocks: _Shocks, sizes: Array, peak: int, width: int) -> float:
    """Return the standard deviation of the other moves, raised if the noise may be larger here."""
    stride = max(width // _NEARBY, 1)  # windows that overlap more are nearly the same
    sides = [sizes[: max(peak - 2 * width, 0) : stride], sizes[peak + 2 * width :: stride]]
    # Rows at rest say nothing of how far the series moves when it does.
    sides = [side[side > ROUNDING_ERROR] for side in sides]
    if not any(map(len, sides)):
        return 0.0
    reach = max(width, _NEARBY)
    nearby = shocks.sizes[max(peak + width - reach, 0) : peak + 2 * width + reach]
    local = _spread(nearby, 0.5) / (shocks.spread + TINY)
    whole = _spread(np.concatenate(sides), _USUAL_SHARE) * max(local, 1.0)
    long_sides = [_spread(side, _USUAL_SHARE) for side in sides if len(side) * stride >= 4 * width]
    # The medians of counts are often tied, and then hardly move at all.
    return max(whole, shocks.trimmed_mean / (2 * np.sqrt(width)), *long_sides)


def _spread(sizes: Array, share: float) -> float:
    """Return the standard deviation that a quantile of normal moves' sizes implies."""
    rank = int(share * len(sizes))
    return np.partition(sizes, rank)[rank] / special.ndtri((1 + share) / 2)


def _fitted(errors: Array, rough: Transition) -> tuple[Transition, float]:
    """Return the ramp or step that best fits the rows about a move, and its height."""
    n = len(errors)
    margin = max(rough.width, SHORTEST_REGIME)
    ramp = rough
    for _ in range(SHORTEST_REGIME):
        start, stop = max(ramp.first - margin, 0), min(ramp.last + margin, n)
        ramp = _level_ramp(errors, start, ramp.date, stop)[0]
    variance = _spread(np.abs(np.diff(errors)), 0.5) ** 2 / 2
    ramp = _step_or_ramp(errors[start:stop], ramp.shifted(-start), variance).shifted(start)
    before = errors[max(ramp.first - SHORTEST_REGIME, 0) : ramp.first]
    height = errors[ramp.last : ramp.last + SHORTEST_REGIME].mean() - before.mean()
    return ramp._replace(log_pvalue=rough.log_pvalue), float(height)


def _level_ramp(rows: Array, start: int, date: int, stop: int) -> tuple[Transition, float]:
    """Return the best ramp in the level of some rows, and what it gains over a step at `date`."""
    level = ErrorRegression(rows[None, start:stop], np.ones((1, stop - start)), 1)
    ramp, gain = best_ramp(level, date - start, 1)
    return ramp.shifted(start), gain


def _step_or_ramp(rows: Array, ramp: Transition, variance: float) -> Transition:
    """Return a step instead if it fits nearly as well, or one of two moves that fit far better."""
    rows = rows - rows.mean()
    phase = ramp.phase(len(rows))
    left_by_ramp = rows @ rows - (rows @ phase) ** 2 / (len(rows) * phase.var())
    split, gain = _best_step(rows, 1)
    left_by_step = rows @ rows - gain
    if left_by_step < left_by_ramp + RAMP_PENALTY * max(variance, left_by_ramp / len(rows)):
        return Transition(split, split)
    at_split, gain = _two_moves(rows, split, RAMP_PENALTY * variance)
    left_by_two = left_by_step - gain
    # Two moves must halve the errors in the ramp's own rows, whatever lies around them.
    margin = left_by_two * ramp.width / len(rows) + RAMP_PENALTY * variance
    return at_split if left_by_two + margin < left_by_ramp else ramp


def _two_moves(rows: Array, split: int, penalty: float) -> tuple[Transition, float]:
    """Add a second move to a step at `split`. Return the move there, and what the two gain.

    They may be ramps if the series rests between them. Otherwise they would fit any curved move.
    """
    before, after = (_best_step(side, SHORTEST_REGIME) for side in np.split(rows, [split]))
    other, gain = before if before[1] > after[1] else (split + after[0], after[1])
    if gain:
        middle = (split + other) // 2
        early, early_gain = _level_ramp(rows, 0, min(split, other), middle)
        late, late_gain = _level_ramp(rows, middle, max(split, other), len(rows))
        has_rest = late.first - early.last > max(early.width, late.width)
        if has_rest and early_gain + late_gain > penalty:
            return early if split < other else late, gain + early_gain + late_gain - penalty
    return Transition(split, split), gain


def _best_step(rows: Array, min_size: int) -> tuple[int, float]:
    """Return the split of the least-squares step, and the sum of squares that it explains."""
    splits = np.arange(min_size, len(rows) - min_size + 1)
    if not len(splits):
        return 0, 0.0
    gains = mean_shift_gains(rows[None], splits)
    return int(splits[gains.argmax()]), float(gains.max())
