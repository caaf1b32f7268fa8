"""The ways to weigh earlier rows that `BreakWeighted` chooses among.

Each is a decay with age, alone or times a weight for each regime. Earlier regimes bring bias, by
as much as they differ, and take away variance. After one break in a mean the best weight is
``1 / (1 + n d**2)``, for n earlier rows that lie d standard deviations away. Here each regime has
``1 / (1 + k d**2)``, with the k that minimises the estimated bias and variance of the user's model.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sklearn_breaks._adapters.cross_fit import Errors
from sklearn_breaks._adapters.moments import RIDGE, solve_slopes
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_STRENGTHS = np.geomspace(1e-3, 1e7, 101)


class Stretches(NamedTuple):
    """Runs of rows, each within one regime, as the sums that a regression of the errors needs."""

    stops: Array
    counts: Array
    regimes: Array
    products: Array  # (stretches, k, q, q), of the directions
    targets: Array  # (stretches, k, q), of the directions and the residuals
    squares: Array  # of the residuals

    @classmethod
    def of(cls, errors: Errors, regimes: Array, cuts: Array) -> "Stretches":
        """Cut the rows at these positions, and wherever the regime changes."""
        edges = np.unique(np.r_[0, cuts, np.flatnonzero(np.diff(regimes)) + 1, len(regimes)])
        parts = [errors.take(slice(start, stop)) for start, stop in pairwise(edges)]
        return cls(
            stops=edges[1:],
            counts=np.diff(edges),
            regimes=regimes[edges[:-1]],
            products=np.array([part.directions @ part.directions.mT for part in parts]),
            targets=np.array(
                [np.vecdot(part.directions, part.residuals[:, None]) for part in parts]
            ),
            squares=np.array([np.sum(part.residuals**2) for part in parts]),
        )

    @property
    def ages(self) -> Array:
        return self.stops[-1] - self.stops + self.counts / 2

    @property
    def long_run_squares(self) -> float:
        """The errors' sum of squares, raised by as much as they persist within a stretch."""
        return max(np.sum(self.targets[..., 0] ** 2), self.squares.sum(), TINY)

    def between(self, start: int, stop: int) -> "Stretches":
        inside = slice(*self.stops.searchsorted([start, stop], side="right"))
        return Stretches(*(part[inside] for part in self))

    def error_slopes(self, weights: Array) -> Array:
        """Return the errors' slopes on the directions, for each row of weights of the stretches."""
        products = np.tensordot(weights, self.products, axes=1)
        return solve_slopes(products, np.tensordot(weights, self.targets, axes=1), RIDGE)

    def losses(self, error_slopes: Array) -> Array:
        """Return the mean squared error left here after correcting by each of `error_slopes`."""
        moved = np.vecdot(self.products.sum(0), error_slopes[..., None, :])
        excess = np.sum(error_slopes * (moved - 2 * self.targets.sum(0)), axis=(1, 2))
        return (self.squares.sum() + excess) / self.counts.sum()


class Weightings(NamedTuple):
    """The candidates. The first goes by regime alone, and those that ignore regimes come last.

    Attributes
    ----------
    half_lives : ndarray of shape (n_candidates,)
        The age, in rows, at which a weight has halved.
    by_regime : ndarray of shape (n_candidates, n_regimes)
    """

    half_lives: Array
    by_regime: Array

    @classmethod
    def after(cls, past: Stretches, half_lives: Array, row_variance: float) -> "Weightings":
        """Return the candidates for these rows. A fit to n rows has ``row_variance / n``."""
        members = past.regimes == np.arange(past.regimes.max() + 1)[:, None]
        # A fresh regime's persistent errors go on into the forecast, and so cost it nothing.
        if past.counts @ members[past.regimes[-1]] < past.counts.max():
            row_variance *= past.squares.sum() / past.long_run_squares
        gaps = _gaps(past, members)
        distances = gaps.diagonal() / max(gaps.max(), TINY)
        options = 1 / (1 + _STRENGTHS[:, None] * distances)
        by_age = _decay(past.ages, half_lives)
        masses = ((by_age * past.counts) @ members.T)[:, None] * options
        bias = np.vecdot(masses @ gaps, masses)
        variance = row_variance * (by_age**2 * past.counts) @ members.T @ options.T**2
        best = options[np.argmin((bias + variance) / masses.sum(-1) ** 2, axis=1)]
        return cls(np.tile(half_lives, 2), np.vstack([best, np.ones_like(best)]))

    def at(self, regimes: Array, ages: Array) -> Array:
        """Return each candidate's weights for rows, or stretches, of these regimes and ages."""
        return self.by_regime[:, regimes] * _decay(ages, self.half_lives)


def _decay(ages: Array, half_lives: Array) -> Array:
    """Return a Gaussian kernel, which lags a trend less than an exponential of equal variance."""
    return 0.5 ** (ages / half_lives[:, None]) ** 2


def _gaps(past: Stretches, members: Array) -> Array:
    """Return the mean products, in the last regime, of how the regimes' fits differ from it."""
    last = past.regimes[-1]
    products = past.products[members[last]].sum(0) / past.counts[members[last]].sum()
    error_slopes = past.error_slopes(members)
    differences = (error_slopes - error_slopes[last]).swapaxes(0, 1)
    return np.sum(differences @ products @ differences.mT, axis=0)
