"""The evidence that a run of rows, however short, differs from the rest of its segment.

The score test scales by the rows that it tests, so a short regime cannot show in it. This test
takes the noise from the whole sample instead. It is the generalised least-squares F test, held
back wherever the noise is locally larger, or has heavier tails, than that test assumes.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks._search.running_sums import RunningSums
from sklearn_breaks._search.saddlepoint import NoiseSample, saddlepoint_statistic
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._utils.linalg import (
    clear_autocorrelation,
    eliminate,
    orthonormalize,
    psd_inverse,
    times_transpose,
)
from sklearn_breaks._utils.tolerances import NEGLIGIBLE, ROUNDING_ERROR
from sklearn_breaks._utils.typing import Array

# The rows whose errors give the local variance: about as long as a burst of volatility.
_NEIGHBOURHOOD = 15
_ROWS_TO_SHOW_SCALE = 30
_MOSTLY = 0.75
_ERRORS_ALLOWED = 0.5  # standard errors by which a local variance may be large by chance


class Contrast(NamedTuple):
    statistic: float  # on the scale of a chi-square
    df: int
    wald: float = 0.0  # the same without the allowances for short samples and heavy tails


class WhitenedSegment:
    """A segment fitted with no break, by generalised least squares.

    `outside` holds the innovations of the other parts of the sample, with `outside_df` degrees
    of freedom. They tell how large the noise is when the segment is too short to. `outliers`,
    which were taken out of the errors, tell how heavy its tails are, and `arch` how far one large
    error leads to another.
    """

    def __init__(
        self,
        regression: ErrorRegression,
        whiteners: Sequence[Whitener],
        outside: Sequence[Array],
        outside_df: float,
        outliers: Array,
        arch: float = 0.0,
    ) -> None:
        self.whiteners = whiteners
        self.outside = outside
        self.outside_df = outside_df
        self.outliers = outliers
        self.arch = arch
        self.n_rows = regression.n_rows
        basis = orthonormalize(regression.design, floor=NEGLIGIBLE)
        self.design = basis.vectors
        self.n_changing = int(basis.kept[: regression.n_changing].sum())
        self.regressors = None
        if regression.regressors is not None:
            self.regressors = basis.weights.T @ regression.regressors
        self.fits = [
            _NullFit(whitener, self.design, self.regressors, errors)
            for whitener, errors in zip(whiteners, regression.errors, strict=True)
        ]
        self.innovations = np.array([fit.innovations for fit in self.fits])

    def evidence(self, change: Transition, stop: int, *, worth: float = 0.0) -> Contrast:
        """Test that the coefficients differ from a change in the segment until row `stop`.

        Holding back only lowers the statistic, and is skipped for one that is below `worth`.
        """
        start = change.date
        phase = change.phase(self.n_rows)
        phase[stop:] = 0.0
        contrasts = [fit.contrast(phase, self.n_changing) for fit in self.fits]
        owners = np.repeat(np.arange(len(contrasts)), [len(each) for each in contrasts])
        df = len(owners)
        if not df:
            return Contrast(0.0, 0)
        pairs = zip(contrasts, self.innovations, strict=True)
        scores = np.concatenate([each @ innovations for each, innovations in pairs])
        left = self.innovations - _combined(contrasts, scores, owners)
        rows = self.n_rows - len(self.design) - df / len(left) + self.outside_df
        covariance = (left @ left.T + self._outside_products) / max(rows, 1)
        covariance += ROUNDING_ERROR**2 * np.eye(len(left))
        overlaps = np.eye(df)
        if len(contrasts) > 1:
            stacked = np.vstack(contrasts)
            overlaps = stacked @ stacked.T
        variance = covariance[owners[:, None], owners] * overlaps
        spreads = np.sqrt(variance.diagonal())
        direction = (
            psd_inverse(variance / np.outer(spreads, spreads))[0] @ (scores / spreads) / spreads
        )
        wald = float(direction @ scores)
        rows = max(rows - len(left) + 1, 1)
        if wald <= worth:
            return Contrast(_as_chi_square(wald, df, rows), df, wald)

        # From here on the test is of one series, in the direction that the data chose.
        weights = _combined(contrasts, direction, owners)
        mix = np.linalg.eigh(weights @ weights.T)[1][:, -1]
        weights = np.dot(mix, weights)
        left = np.dot(mix, left)
        usual = float(mix @ covariance @ mix)
        excess = _local_excess(weights, left, self._leverage(start, stop), usual)
        rarity = self._tail_statistic(slice(start, stop), mix, weights, left, excess, df)
        # Where large errors come in runs, other rows say less of the variance in a few.
        row_share = weights**2 @ weights**2 / (weights @ weights) ** 2
        rows = 1 / (1 / rows + self.arch * row_share * (1 - row_share))
        statistic = min(_as_chi_square(wald / excess, df, rows), rarity)
        return Contrast(statistic, df, wald / excess)

    @cached_property
    def _outside_products(self) -> Array | float:
        return sum(part @ part.T for part in self.outside)

    def _tail_statistic(
        self, rows: slice, mix: Array, weights: Array, left: Array, excess: float, df: int
    ) -> float:
        """Return the chi-square that is as rare as a contrast of these rows, in the noise's law."""
        errors = np.dot(mix, self.innovations)
        weights = weights * np.sign(weights @ errors)
        # A short side with rows enough to show its own scale is put on the usual one.
        shorter = np.zeros(self.n_rows, dtype=bool)
        shorter[rows] = True
        if 2 * (rows.stop - rows.start) >= self.n_rows:
            shorter = ~shorter
        if excess > 1 and np.sum(weights[shorter] ** 2) > _MOSTLY * (weights @ weights):
            shown = excess ** min(shorter.sum() / _ROWS_TO_SHOW_SCALE, 1.0)
            scales = np.where(shorter, np.sqrt(shown), 1.0)
            errors = errors / scales
            left = left / scales
            excess /= shown
        others = [np.dot(mix, part) for part in self.outside]
        return saddlepoint_statistic(
            weights, NoiseSample(errors, left, others, mix @ self.outliers), excess, df
        )

    def _leverage(self, start: int, stop: int) -> Array:
        """Return each row's leverage on the changing coefficients of its own side."""
        design = self.design[: self.n_changing]
        inner = design[:, start:stop]
        products = inner @ inner.T
        rest = self.n_rows * np.eye(len(design)) - products
        outer = psd_inverse(rest)[0]
        inverses = outer, psd_inverse(products)[0], outer
        parts = zip(inverses, np.split(design, [start, stop], axis=1), strict=True)
        return np.concatenate([np.einsum("it,it->t", np.dot(a, part), part) for a, part in parts])

    def path(self, scales: Array) -> Callable[[Array], Array]:
        """Return the fall in the whitened sum of squares over `scales` squared, by split."""
        sums = [fit.running_sums(self.n_changing) for fit in self.fits]
        return lambda splits: (
            scales**-2.0 @ [_squares_explained(each, splits, self.n_rows) for each in sums]
        )


class _NullFit:
    """One error series, whitened and fitted with no break."""

    def __init__(
        self, whitener: Whitener, design: Array, regressors: Array | None, errors: Array
    ) -> None:
        self.whitener = whitener
        self.design = design
        white = whitener(errors)
        # The design is orthonormal already, unless the filter has changed it.
        self.basis = design
        self.weights = np.eye(len(design))
        if not whitener.is_identity:
            self.basis, weights, *_ = orthonormalize(whitener(design))
            self.weights = weights.T
        # The move in the fit for a unit of the errors' projection on each column of the basis.
        self.response = self.basis
        self.coefficients = self.basis @ white / len(errors)
        if regressors is not None:
            moves = whitener(regressors)
            self.response = np.linalg.pinv(moves @ self.basis.T / len(errors), NEGLIGIBLE) @ moves
        self.innovations = white - np.dot(self.coefficients, self.response)
        self._given = errors

    @cached_property
    def errors(self) -> Array:
        """What the fit leaves, before it is whitened."""
        return self._given - np.dot(self.coefficients @ self.weights, self.design)

    def contrast(self, phase: Array, n_changing: int) -> Array:
        """Return orthonormal weights on the innovations that measure a change in some rows."""
        columns = self.whitener(self.design[:n_changing] * phase)
        if not n_changing:
            return columns
        columns -= np.dot(columns @ self.response.T / len(phase), self.basis)
        vectors = orthonormalize(columns, floor=NEGLIGIBLE).vectors
        vectors /= np.sqrt(len(phase))
        return vectors

    def running_sums(self, c: int) -> RunningSums:
        """Return what the changing columns before a split share with themselves, basis and errors.

        The products are under the noise's precision, and the first is half of a symmetric one.
        """
        changing = self.design[:c]
        others = np.vstack(
            [np.dot(self.weights / np.sqrt(len(self.errors)), self.design), self.errors]
        )
        past = self.whitener.times_precision(changing, past_half=True)
        both = np.vstack([past, self.whitener.times_precision(others)])
        return RunningSums.of_products(changing, both)


def _combined(contrasts: list[Array], amounts: Array, owners: Array) -> Array:
    """Return, for each series, the sum of its own contrasts in these amounts."""
    return np.array([np.dot(amounts[owners == i], each) for i, each in enumerate(contrasts)])


def _squares_explained(sums: RunningSums, splits: Array, n_rows: int) -> Array:
    """Return the squared length of the projection on each split's contrast, with no IV."""
    found = []
    for block in sums.blocks(splits):
        before = sums.along(block)
        c = len(before)
        shared = before[:, c:-1]
        system = np.zeros((c + 1, c + 1, len(block)))
        system[:c, :c] = before[:, :c] + before[:, :c].swapaxes(0, 1)
        system[:c, :c] -= times_transpose(shared, shared)
        system[c, :c] = before[:, -1]
        eliminate(system, c, ROUNDING_ERROR * n_rows)
        found.append(-system[c, c])
    return np.concatenate(found)


def _local_excess(weights: Array, errors: Array, leverage: Array, usual: float) -> float:
    """Return how many times the `usual` variance the errors have where the weights lie."""
    squares = (errors / np.maximum(1 - leverage, 0.05)) ** 2
    shares = weights**2 / (weights @ weights)
    n_rows = 1 / (shares @ shares)
    own = shares @ squares / (1 + _ERRORS_ALLOWED * np.sqrt(2 / n_rows))
    nearby = shares @ ndimage.uniform_filter1d(errors**2, _NEIGHBOURHOOD)
    nearby /= 1 + _ERRORS_ALLOWED * np.sqrt(2 / (n_rows + _NEIGHBOURHOOD))
    correlation = clear_autocorrelation(weights * errors).clip(0.0, 0.9)
    return max(own / usual, nearby / usual, 1.0) * (1 + correlation) / (1 - correlation)


def _as_chi_square(wald: float, df: int, rows: float) -> float:
    """Allow for a variance estimated with `rows` degrees of freedom, by Bartlett's factor."""
    return float((rows + df / 2 - 1) * np.log1p(wald / rows))
