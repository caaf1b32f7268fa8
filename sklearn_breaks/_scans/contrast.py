"""The evidence that a run of rows, however short, differs from the rest of its segment.

The score test scales by the rows that it tests, so a short regime cannot show in it. This test
takes the noise from the whole sample instead. It is the generalised least-squares F test, held
back wherever the noise is locally larger, or has heavier tails, than that test assumes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sklearn_breaks._linalg import eliminate, orthonormalize, psd_inverse, times_transpose
from sklearn_breaks._scans.noise.regression import ErrorRegression
from sklearn_breaks._scans.noise.whitener import Whitener
from sklearn_breaks._scans.running import RunningSums
from sklearn_breaks._scans.tails import NoiseSample, rarity_of_sum
from sklearn_breaks._typing import Array

_NEGLIGIBLE = 1e-7  # beside columns of unit size
_PERFECT_FIT = 1e-22  # a variance, beside errors of unit size
# The rows whose errors give the local variance: about as long as a burst of volatility.
_NEIGHBOURHOOD = 15
_ROWS_TO_SHOW_SCALE = 30
_MOSTLY = 0.75
_ERRORS_ALLOWED = 0.5  # standard errors by which a local variance may be large by chance


class Evidence(NamedTuple):
    statistic: float  # on the scale of a chi-square
    df: int
    wald: float = 0.0  # the same without the allowances for short samples and heavy tails


class WhitenedSegment:
    """A segment fitted with no break, by generalised least squares.

    `outside` holds the innovations of the rest of the sample, which have `outside_df` degrees
    of freedom. They tell how large the noise is when the segment is too short to. `outliers`,
    which were taken out of the errors, tell how heavy its tails are.
    """

    def __init__(
        self,
        regression: ErrorRegression,
        whiteners: Sequence[Whitener],
        outside: Array,
        outside_df: float,
        outliers: Array,
    ) -> None:
        self.whiteners = whiteners
        self.outside = outside
        self.outside_df = outside_df
        self.outliers = outliers
        self.n_rows = regression.n_rows
        basis = orthonormalize(regression.design, floor=_NEGLIGIBLE)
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

    def evidence(self, start: int, stop: int, *, worth: float = 0.0, ramp: int = 1) -> Evidence:
        """Test that the coefficients differ in these rows of the segment.

        Holding back only lowers the statistic, and is skipped for one that is below `worth`.
        The change may phase in over `ramp` rows about the first.
        """
        inside = np.zeros(self.n_rows)
        inside[start:stop] = 1.0
        phase = np.clip((np.arange(self.n_rows) - start + 0.5) / ramp + 0.5, 0.0, 1.0)
        phase[stop:] = 0.0
        contrasts = [fit.contrast(phase, self.n_changing) for fit in self.fits]
        owners = np.repeat(np.arange(len(contrasts)), [len(each) for each in contrasts])
        df = len(owners)
        if not df:
            return Evidence(0.0, 0)
        stacked = np.vstack(contrasts)
        scores = np.einsum("it,it->i", stacked, self.innovations[owners])
        fitted = np.array([scores[owners == i] @ each for i, each in enumerate(contrasts)])
        left = self.innovations - fitted
        rows = self.n_rows - len(self.design) - df / len(left) + self.outside_df
        covariance = (left @ left.T + self.outside @ self.outside.T) / max(rows, 1)
        covariance += _PERFECT_FIT * np.eye(len(left))
        variance = covariance[owners[:, None], owners] * (stacked @ stacked.T)
        units = np.sqrt(variance.diagonal())
        direction = psd_inverse(variance / np.outer(units, units))[0] @ (scores / units) / units
        wald = float(direction @ scores)
        rows = max(rows - len(left) + 1, 1)
        if wald <= worth:
            return Evidence(_as_chi_square(wald, df, rows), df, wald)

        # From here on the test is of one series, in the direction that the data chose.
        weights = np.array([direction[owners == i] @ each for i, each in enumerate(contrasts)])
        mix = np.linalg.eigh(weights @ weights.T)[1][:, -1]
        weights = mix @ weights
        usual = float(mix @ covariance @ mix)
        left = mix @ left
        excess = _local_excess(weights, left, self._leverage(start, stop), usual)
        errors = mix @ self.innovations
        weights *= np.sign(weights @ errors)
        # A short side with rows enough to show its own scale is put on the usual one.
        shorter = inside if 2 * (stop - start) < self.n_rows else 1 - inside
        shown = 1.0
        if weights**2 @ shorter > _MOSTLY * (weights @ weights):
            shown = excess ** min(shorter.sum() / _ROWS_TO_SHOW_SCALE, 1.0)
        scales = np.where(shorter, np.sqrt(shown), 1.0)
        sample = NoiseSample(
            errors / scales, left / scales, mix @ self.outside, mix @ self.outliers
        )
        rarity = rarity_of_sum(weights, sample, excess / shown)
        statistic = min(_as_chi_square(wald / excess, df, rows), rarity)
        return Evidence(statistic, df, wald / excess)

    def _leverage(self, start: int, stop: int) -> Array:
        """Return each row's leverage on the changing coefficients of its own side."""
        design = self.design[: self.n_changing]
        inner = design[:, start:stop]
        products = inner @ inner.T
        rest = self.n_rows * np.eye(len(design)) - products
        leverage = (psd_inverse(rest)[0] @ design * design).sum(0)
        leverage[start:stop] = (psd_inverse(products)[0] @ inner * inner).sum(0)
        return leverage

    def path(self, scales: Array) -> Callable[[Array], Array]:
        """Return the fall in the whitened sum of squares over `scales` squared, by split."""
        sums = [fit.running_sums(self.n_changing) for fit in self.fits]
        return lambda splits: scales**-2.0 @ [_falls(each, splits, self.n_rows) for each in sums]


class _NullFit:
    """One error series, whitened and fitted with no break."""

    def __init__(
        self, whitener: Whitener, design: Array, regressors: Array | None, errors: Array
    ) -> None:
        self.whitener = whitener
        self.design = design
        self.regressors = regressors
        white = whitener(np.vstack([design, errors]))
        whitened = orthonormalize(white[:-1])
        root = np.sqrt(len(errors))
        self.basis = whitened.vectors / root
        self.weights = whitened.weights.T / root
        # The move in the fit for a unit of the errors' projection on each column of the basis.
        self.response = self.basis
        coefficients = self.basis @ white[-1]
        if regressors is not None:
            moves = whitener(regressors)
            self.response = np.linalg.pinv(moves @ self.basis.T, _NEGLIGIBLE) @ moves
        self.innovations = white[-1] - coefficients @ self.response
        self.errors = errors - coefficients @ self.weights @ design

    def contrast(self, inside: Array, n_changing: int) -> Array:
        """Return orthonormal weights on the innovations that measure a change in some rows."""
        columns = self.whitener(self.design[:n_changing] * inside)
        columns = columns - (columns @ self.response.T) @ self.basis
        if not n_changing:
            return columns
        return orthonormalize(columns, floor=_NEGLIGIBLE).vectors / np.sqrt(len(inside))

    def running_sums(self, c: int) -> RunningSums:
        """Return what the changing columns before a split share with themselves, basis and errors.

        The products are under the noise's precision, and the first is half of a symmetric one.
        """
        changing = self.design[:c]
        others = np.vstack([self.weights @ self.design, self.errors])
        past = self.whitener.past_half(np.vstack([changing, others]))
        past[c:] += self.whitener.past_half(others[:, ::-1])[:, ::-1]
        return RunningSums.of_products(changing, past)


def _falls(sums: RunningSums, splits: Array, n_rows: int) -> Array:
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
        eliminate(system, c, 1e-11 * n_rows)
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
    terms = weights * errors
    size = terms @ terms
    correlation = 0.0
    if size > 0:
        pairs = terms[1:] * terms[:-1]
        correlation = np.clip((pairs.sum() - np.sqrt(pairs @ pairs)) / size, 0.0, 0.9)
    return max(own / usual, nearby / usual, 1.0) * (1 + correlation) / (1 - correlation)


def _as_chi_square(wald: float, df: int, rows: float) -> float:
    """Allow for a variance estimated with `rows` degrees of freedom, by Bartlett's factor."""
    return float((rows + df / 2 - 1) * np.log1p(wald / rows))
