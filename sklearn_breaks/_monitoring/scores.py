"""Scores of new rows, measured from a fit to all the rows before them.

The history's estimate is a little wrong, and over many rows that error would add up to an
alarm. So the residuals are regressed on their directions as they arrive, and each is measured
from that running fit, as in the recursive residuals of Brown, Durbin and Evans (1975).
"""

import numpy as np

from sklearn_breaks._gmm.moments.rows import RowNames, Rows, without_rounding
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.typing import Array

# A residual or a direction counts for at most this many standard deviations, times the fourth
# root of the number of rows: an outlier cannot spoil the fit, and a real tail is not cut for long.
_WINSORIZING_LIMIT = 4.0


class RunningFit:
    """The regression of the residuals on the directions, and the plain series' means, so far.

    The *weights* are the constant and the directions, made orthonormal in the rows fitted. A
    *channel* is one residual times one weight, or a plain series. Directions that the history lacks
    are left out for good, so a flag that was never on is taken to have no effect.

    Attributes
    ----------
    channel_series, channel_weights : ndarray of shape (n_channels,)
        Each channel's series, among the residuals and then the plain, and its weight. The
        constant is weight 0.
    is_loss : ndarray of shape (n_channels,)
    """

    def __init__(self, history: Rows) -> None:
        n_rows = len(history)
        spanned = orthonormalize([np.ones(n_rows), *history.directions])
        self.kept = np.flatnonzero(spanned.kept[1:])
        self.n_weights = len(self.kept) + 1
        self.n_residuals = len(history.residuals)
        self.n_plain = len(history.plain)
        directions = history.directions[self.kept]
        self.centres = directions.mean(axis=1, keepdims=True)
        self.to_weights = np.eye(self.n_weights)
        self.to_weights[1:, 1:] = _inverse_root(directions - self.centres)

        n_series = self.n_residuals + self.n_plain
        has_channel = np.ones((n_series, self.n_weights), dtype=bool)
        has_channel[self.n_residuals :, 1:] = False
        self.channel_series, self.channel_weights = np.nonzero(has_channel)
        self.is_loss = self.channel_series == max(n_series - 1, self.n_residuals)
        self.slopes = np.zeros(has_channel.shape)
        self.gram = np.zeros((self.n_weights, self.n_weights))
        self.cross = np.zeros(has_channel.shape)
        self.squares = np.zeros(n_series)
        self.max_weight = np.inf
        self.limits = np.full((n_series, 1), np.inf)
        self.is_exact = False
        self.add(*self.measure(history))
        self._solve()
        # Rounding must not pass for the noise of a regime that has none, such as an outage.
        self.is_exact = not self._without_rounding(self.measure(history)[1]).any(axis=1).all()
        self.squares = np.sum(self.measure(history)[1] ** 2, axis=1)
        self._set_limits()

    @property
    def n_rows(self) -> float:
        return float(self.gram[0, 0])

    def measure(self, rows: Rows) -> tuple[Array, Array]:
        """Return the rows' weights, and their errors under the present fit."""
        weights = self.to_weights @ self.centred(rows)
        errors = self.series(rows) - self.slopes @ weights
        if self.is_exact:
            errors = self._without_rounding(errors)
        if max(weights.max(), -weights.min()) > self.max_weight:
            shrinkage = self.max_weight / np.maximum(np.abs(weights).max(axis=0), self.max_weight)
            weights *= shrinkage
            errors[: self.n_residuals] *= shrinkage
        return weights, errors.clip(-self.limits, self.limits, out=errors)

    def winsorized(self, weights: Array, errors: Array) -> Array:
        """Return the errors (k, n) to learn from, shrunk in rows of high leverage.

        An outlier in a regressor is a large weight and a large error at once, and their product
        would swamp the fit and the noise. If no row needs shrinking, the same array is returned.
        """
        excess = np.abs(errors) * np.abs(weights).max(axis=0) / (2 * self.limits)
        return errors / np.maximum(excess, 1.0) if excess.max() > 1 else errors

    def add(self, weights: Array, errors: Array) -> None:
        """Add measured rows to the sums. The fit stays as it is until `refit`."""
        self.gram = self.gram + np.vecdot(weights[:, None], weights)
        self.cross = self.cross + errors @ weights.T
        # Spikes count as usual errors here. If they raised their own limit, their mean would rise.
        if (is_spike := np.abs(errors) > self.limits / 2).any():
            errors = np.where(is_spike, self.limits / self.max_weight, errors)
        self.squares = self.squares + np.vecdot(errors, errors)

    def refit(self) -> Array:
        """Bring the fit up to date with the rows added, and return how far each mean moved."""
        moves = self.cross[:, 0] / self.n_rows
        self._solve()
        self._set_limits()
        return moves

    def channels(self, weights: Array, errors: Array) -> Array:
        """Return each residual times each weight, then the plain series: shape (channel, n)."""
        products = (errors[: self.n_residuals, None] * weights).reshape(-1, errors.shape[1])
        return np.concatenate([products, errors[self.n_residuals :]])

    def channel_names(self, names: RowNames) -> list[str]:
        found = ["level", *(names.directions[j] for j in self.kept.tolist())]
        if names.residuals and not len(self.kept):
            found = list(names.residuals)
        elif names.residuals:
            found = [f"{effect} ({name})" for name in names.residuals for effect in found]
        if not self.n_plain:
            return found
        return [*found, *found[:: self.n_weights][: self.n_plain - 1], "loss"]

    def series(self, rows: Rows) -> Array:
        return np.concatenate([rows.residuals, rows.plain])

    def centred(self, rows: Rows) -> Array:
        """Return the constant, and the directions less their means in the history."""
        centred = np.ones((self.n_weights, len(rows)))
        np.subtract(rows.directions[self.kept], self.centres, out=centred[1:])
        return centred

    def coefficients(self) -> Array:
        """Return each series' coefficients on `centred`, of shape (series, weight)."""
        return self.slopes @ self.to_weights

    def _without_rounding(self, errors: Array) -> Array:
        return without_rounding(errors, np.abs(self.slopes).sum(axis=1, keepdims=True))

    def _solve(self) -> None:
        n_rows = self.n_rows
        root = np.linalg.cholesky(self.gram / n_rows)
        rotation = np.linalg.inv(root)
        moves = self.cross @ rotation.T / n_rows
        moves[self.n_residuals :, 1:] = 0.0
        self.slopes = self.slopes @ root + moves
        self.to_weights = rotation @ self.to_weights
        self.gram = n_rows * np.eye(self.n_weights)
        self.cross = np.zeros(self.cross.shape)

    def _set_limits(self) -> None:
        self.max_weight = _WINSORIZING_LIMIT * self.n_rows**0.25
        spreads = np.sqrt(self.squares / self.n_rows)
        self.limits = np.where(spreads > 0, self.max_weight * spreads, np.inf)[:, None]


def _inverse_root(centred: Array) -> Array:
    """Return the map to uncorrelated series that are each as near as can be to their original."""
    sizes = np.sqrt(np.mean(centred**2, axis=1))
    left, values, _ = np.linalg.svd(centred / sizes[:, None], full_matrices=False)
    return (left * (np.sqrt(centred.shape[1]) / values)) @ left.T / sizes
