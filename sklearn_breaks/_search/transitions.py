"""Changes that take several rows: their shape, and where they begin and end."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.coarse_to_fine import thinned
from sklearn_breaks._search.running_sums import RunningSums, block_products
from sklearn_breaks._utils.linalg import apply, eliminate, psd_inverse, sizes_of
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR
from sklearn_breaks._utils.typing import Array

RAMP_PENALTY = 10.0  # the chi-square that a ramp must gain over a step, for its second date
DATE_GAIN = 4.0  # the chi-square that a step in a line gains by chance, from its date and level
_FEW_COLUMNS = 2  # beyond which a ramp is taken to move them as a step does, to save time
_GRID = 12  # candidates for each end of a ramp, in each round of a coarse-to-fine search


class Transition(NamedTuple):
    """The rows from `first` to before `last` lie between two regimes. A step has none."""

    first: int
    last: int
    log_pvalue: float = 0.0  # from the test that found it, if one did

    @property
    def date(self) -> int:
        return (self.first + self.last + 1) // 2

    @property
    def width(self) -> int:
        return self.last - self.first

    def phase(self, n_rows: int) -> Array:
        """Return how much of the change each row has: 0 before it, and 1 after."""
        phase = np.zeros(n_rows)
        phase[self.last :] = 1.0
        phase[self.first : self.last] = np.arange(1, self.width + 1) / (self.width + 1)
        return phase

    def shifted(self, rows: int) -> "Transition":
        return Transition(self.first + rows, self.last + rows, self.log_pvalue)

    def is_near(self, other: "Transition", gap: int) -> bool:
        """Whether fewer than `gap` rows lie between the two."""
        return max(self.first - other.last, other.first - self.last) < gap


def best_ramp(
    regression: ErrorRegression, date: int, min_size: int, correlation: float = 0.0
) -> tuple[Transition, float]:
    """Return the best ramp about a date, and how much more it explains than a step there.

    It leaves `min_size` rows on each side. The fit is by generalised least squares, for errors
    with this lag-one `correlation`.
    """
    n = regression.n_rows
    if regression.n_changing > _FEW_COLUMNS:
        regression = _along_step(regression, date)
    sums = _filtered_sums(regression, date, correlation)
    # Most changes are steps, which a grid that is finest near the date shows in one round.
    firsts = date - _growing_offsets(max(date - min_size, 0))[::-1]
    lasts = date + _growing_offsets(max(n - min_size - date, 0))
    while True:
        pairs = np.full((2, 1 + len(firsts) * len(lasts)), date)
        pairs[:, 1:] = firsts.repeat(len(lasts)), np.tile(lasts, len(firsts))
        explained = _explained_by_ramps(sums, pairs, date, regression.changing.shape)
        first, last = pairs[:, explained.argmax()].tolist()
        near_first, near_last = _around(first, firsts), _around(last, lasts)
        if {*near_first} <= {*firsts} and {*near_last} <= {*lasts}:
            return Transition(first, last), float(explained.max() - explained[0])
        firsts, lasts = near_first, near_last


def _growing_offsets(largest: int) -> Array:
    """Return a few distinct integers from zero to `largest`, in a geometric progression."""
    counts = np.arange(min(_GRID, largest + 1))
    geometric = (largest + 1) ** (counts / (_GRID - 1)) - 1
    return np.maximum(np.rint(geometric).astype(int), counts)


def _around(row: int, tried: Array) -> Array:
    """Return a finer grid about a row, which reaches to its neighbours among those `tried`."""
    low = tried[tried < row].max(initial=tried[0])
    high = tried[tried > row].min(initial=tried[-1])
    return thinned(np.arange(low, high + 1), _GRID)


def _along_step(regression: ErrorRegression, date: int) -> ErrorRegression:
    """Return the regression on one column: the move in the fit that a step at this date makes."""
    before, after = regime_coefficients(regression, np.array([0, date, regression.n_rows]))
    design = regression.changing
    move = (after - before) @ design
    move /= sizes_of(move)
    return ErrorRegression(regression.errors - before @ design, move[None], 1)


def regime_coefficients(regression: ErrorRegression, edges: Array) -> Array:
    """Return each regime's least-squares fit (n_regimes, c) of one series of errors."""
    design = regression.changing
    # Apart from the errors, the design's products are symmetric and take half the time.
    squares = block_products(design, design, edges).T
    products = block_products(regression.errors, design, edges)[0].T
    return apply(psd_inverse(squares, ROUNDING_ERROR)[0], products)


def _filtered_sums(regression: ErrorRegression, centre: int, correlation: float) -> RunningSums:
    """Return the running sums of the filtered series' products times 1, t and t squared."""
    c, n = regression.changing.shape
    series = np.empty((2 * c + 1, n))  # the filtered columns and errors, then the lagged columns
    series[:c], series[c] = regression.changing, regression.errors
    lagged = correlation * np.hstack([series[: c + 1, :1], series[: c + 1, :-1]])
    series[: c + 1] -= lagged
    series[c + 1 :] = lagged[:c]

    def by_powers(rows: slice) -> Array:
        time = np.arange(rows.start, rows.stop, dtype=float) - centre
        columns = np.concatenate([series[:c, rows], series[c + 1 :, rows]])
        return np.concatenate([columns, columns * time, columns * time**2])

    return RunningSums(
        lambda rows: series[:, None, rows] * by_powers(rows),
        n,
        len(series) * 2 * c * 3,
        lambda rows: series[:, rows] @ by_powers(rows).T,
    )


def _explained_by_ramps(
    running: RunningSums, pairs: Array, centre: int, shape: tuple[int, ...]
) -> Array:
    """Return the sum of squares explained with each of `pairs` (2, m) of firsts and lasts.

    Once filtered, a column times a ramp's phase is the filtered column times the phase, plus the
    lagged column times the phase's rise. Both are polynomials in time, so prefix sums suffice.
    """
    c, n = shape
    rising = np.minimum(pairs + np.array([[0], [1]]), n)
    points = np.union1d(rising, [0, n])
    sums = running.along(points).reshape(2 * c + 1, 3, 2 * c, -1).swapaxes(0, 1)
    first, last = points.searchsorted(rising)
    plain, linear, square = sums.take(last, -1) - sums.take(first, -1)
    whole = sums[0, : c + 1, :c, -1:]
    after = whole - sums[0, : c + 1, :c][..., last]
    origin, run = pairs[0] - 1.0 - centre, pairs[1] - pairs[0] + 1.0
    by_phase = (linear - origin * plain) / run
    by_square = (square - 2 * origin * linear + origin**2 * plain) / run**2
    with_ramp = by_phase[: c + 1, :c] + after + plain[: c + 1, c:] / run
    with_rise = by_phase[c + 1 :, :c] + by_phase[:c, c:] + plain[c + 1 :, c:] / run
    system = np.zeros((2 * c + 1, 2 * c + 1, pairs.shape[1]))
    system[:c, :c] = whole[:c]
    system[c:-1, :c] = with_ramp[:c].swapaxes(0, 1)
    system[c:-1, c:-1] = by_square[:c, :c] + after[:c] + with_rise / run
    system[-1, :c] = whole[c]
    system[-1, c:-1] = with_ramp[c]
    eliminate(system, 2 * c, ROUNDING_ERROR * n)
    return -system[-1, -1]


def regime_spans(transitions: Sequence[Transition], n_rows: int) -> list[tuple[int, int]]:
    """Return each regime's own rows, which leave out the transitions."""
    starts = [0, *(each.last for each in transitions)]
    return list(zip(starts, [*(each.first for each in transitions), n_rows], strict=True))


def sharpened(regression: ErrorRegression, transitions: Sequence[Transition]) -> ErrorRegression:
    """Return the regression with each ramp replaced by a step at its date."""
    if not any(each.width for each in transitions):
        return regression
    errors = regression.errors.copy()
    design = regression.changing
    spans = regime_spans(transitions, regression.n_rows)
    for change, before, after in zip(transitions, spans, spans[1:], strict=False):
        if change.width:
            rows = slice(before[0], after[1])
            phase = change.shifted(-rows.start).phase(rows.stop - rows.start)
            columns = np.vstack([design[:, rows], design[:, rows] * phase])
            products = columns @ columns.T, columns @ regression.errors[0, rows]
            move = np.linalg.lstsq(*products)[0][len(design) :]
            is_after = np.arange(rows.start, rows.stop) >= change.date
            errors[0, rows] -= move @ design[:, rows] * (phase - is_after)
    return replace(regression, errors=errors)


def sharpened_at(
    regression: ErrorRegression, edges: Sequence[int], known: Sequence[Transition]
) -> ErrorRegression:
    """Sharpen, in every series, the `known` ramps whose dates are among the edges."""
    ramps = {each.date: each for each in known}
    changes = [ramps.get(edge, Transition(edge, edge)) for edge in edges[1:-1]]
    if any(first.is_near(second, 1) for first, second in pairwise(changes)):
        return regression
    errors = [sharpened(each, changes).errors for each in regression.on_regressors().by_series()]
    return replace(regression, errors=np.vstack(errors))
