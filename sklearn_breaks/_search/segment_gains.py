"""The gain of every segment, a tile of segments at a time.

A segment's gain is how far its criterion falls when its changing parameters leave a reference
value. Summed over a partition, with the restricted estimate as the reference, the gains are the
difference statistic.
"""

import numpy as np

from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._utils.linalg import eliminate, prefix_sums
from sklearn_breaks._utils.typing import Array

_MAX_BILINEAR = 8  # changing parameters; beyond this its tables outgrow their use


class SegmentGains:
    """Gains of the segments between `rows`, for any affine model.

    For least squares, `squares` holds the residuals' sum of squares before each of the rows.
    """

    squares: Array | None = None

    def __init__(self, criterion: FirstStepCriterion, rows: Array, reference: Array) -> None:
        self.criterion = criterion
        self.rows = rows
        self.reference = reference
        self.table = criterion.sums.along(rows)
        self.width = self.table[..., 0].size

    def __call__(self, starts: slice | Array, stops: slice) -> Array:
        """Return an array of shape (stops, starts), for positions in `rows`."""
        c = self.criterion.n_changing
        sums = self.table[..., stops, None] - self.table[..., starts][..., None, :]
        counts = np.maximum(self.rows[stops, None] - self.rows[starts], 1)
        normal = self.criterion.normal(sums, counts)
        pull = normal[-1, :c] - np.tensordot(self.reference, normal[:-1, :c], 1)
        system = normal[: c + 1, : c + 1]
        system[c, :c] = pull
        system[c, c] = 0.0
        eliminate(system, c, self.criterion.tol)
        return -system[c, c]


class BilinearGains(SegmentGains):
    """The same for least squares with a changing intercept, about twice as fast.

    A segment's length times its centred cross-product, ``n Sab - Sa Sb``, is bilinear in the
    prefix sums at its two ends. One matrix product per entry therefore both takes the
    differences and eliminates the intercept.
    """

    def __init__(self, criterion: FirstStepCriterion, rows: Array, series: Array) -> None:
        self.criterion = criterion
        self.rows = rows
        self.width = len(series) ** 2
        self.positions = n = rows * 1.0
        totals = prefix_sums(series)[:, rows]
        self.squares = prefix_sums(series[-1] ** 2)[rows]
        self.factors = np.ones((2, len(series), len(series), 6, len(rows)))
        for i, j in zip(*np.tril_indices(len(series)), strict=True):
            at_stop, at_start = self.factors[:, i, j]
            # The residual's own square is left out, so that what remains is the gain.
            products = prefix_sums(series[i] * series[j])[rows] * (j < len(series) - 1)
            at_stop[0] = at_start[1] = n * products - totals[i] * totals[j]
            at_stop[2:] = (products, n, totals[i], totals[j])
            at_start[2:] = (-n, -products, totals[j], totals[i])
        self.buffer = np.zeros(0)

    def __call__(self, starts: slice | Array, stops: slice) -> Array:
        at_stop = self.factors[0, ..., stops].mT
        at_start = self.factors[1][..., starts]
        size = len(at_stop)
        shape = (at_stop.shape[2], at_start.shape[3])
        needed = self.width * shape[0] * shape[1]
        if needed > len(self.buffer):  # reused, because fresh memory costs more than the sums
            self.buffer = np.zeros(2 * needed)
        system = self.buffer[:needed].reshape(size, size, *shape)
        for i in range(size):
            np.matmul(at_stop[i, : i + 1], at_start[i, : i + 1], out=system[i, : i + 1])
        eliminate(system, size - 1, self.criterion.tol * self.rows[-1] / 100)
        minus_lengths = self.positions[starts] - self.positions[stops, None]
        with np.errstate(all="ignore"):  # empty segments are never used
            return np.divide(system[-1, -1], minus_lengths, out=minus_lengths)


def segment_gains(criterion: FirstStepCriterion, rows: Array, reference: Array) -> SegmentGains:
    """Return the fastest evaluator that the model allows."""
    regression = criterion.model.regression
    c = criterion.n_changing
    if regression is not None and criterion.is_additive and 0 < c <= _MAX_BILINEAR:
        x = criterion.rotation[:-1, :-1].T @ regression.regressors
        if np.ptp(x[0]) < 1e-12:
            series = np.vstack([x[1:c], regression.residual - reference @ x])
            return BilinearGains(criterion, rows, series)
    return SegmentGains(criterion, rows, reference)
