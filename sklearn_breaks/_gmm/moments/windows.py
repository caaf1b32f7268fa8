"""Batches of subsamples (windows) of one model, so that many fits are solved together."""

from typing import Protocol, Self

import numpy as np

from sklearn_breaks._gmm.covariance import LongRun, Smoother
from sklearn_breaks._gmm.moments.base import MomentModel
from sklearn_breaks._utils.typing import Array

Pick = slice | Array  # which windows of the batch the parameter vectors belong to


class Windows(Protocol):
    """What GMM needs from b sets of rows. Sums are over each window's rows.

    `theta` has shape (b, p), with one row for each window that `pick` selects.
    """

    @property
    def model(self) -> MomentModel: ...

    @property
    def counts(self) -> Array: ...

    def sums(self, theta: Array, pick: Pick) -> Array:
        """Return the sums of the moments, of shape (b, q)."""

    def jacobian(self, theta: Array, pick: Pick) -> Array:
        """Return the derivatives of the sums, of shape (b, q, p)."""

    def variance(self, theta: Array, pick: Pick, long_run: LongRun) -> Array:
        """Return the variances of the sums, of shape (b, q, q)."""

    def squared_residuals(self, theta: Array, pick: Pick) -> Array:
        """Return the sums of squared residuals, of shape (b,)."""

    def instrument_products(self, pick: Pick) -> Array:
        """Return Z'Z, of shape (b, q, q)."""


class RowWindows:
    """Windows that evaluate the model row by row, which works for any model.

    `inside` has shape (b, n) and marks each window's rows among the model's `rows`.
    """

    def __init__(self, model: MomentModel, inside: Array, rows: slice = slice(None)) -> None:
        self.model = model
        self.rows = rows
        self.inside = inside.astype(float)
        self.counts = self.inside.sum(1)

    @classmethod
    def between(cls, model: MomentModel, starts: Array | int, stops: Array | int) -> Self:
        """Return the windows ``starts[i] <= row < stops[i]``."""
        first, last = (np.reshape(ends, (-1, 1)) for ends in (starts, stops))
        span = np.arange(first.min(), last.max())
        return cls(model, (span >= first) & (span < last), slice(span[0], span[-1] + 1))

    @classmethod
    def whole(cls, model: MomentModel) -> Self:
        return cls(model, np.ones((1, model.n_rows)))

    def select(self, pick: Array) -> Self:
        """Return some of the windows."""
        return type(self)(self.model, self.inside[pick], self.rows)

    def moments(self, theta: Array, pick: Pick, smoother: Smoother | None = None) -> Array:
        """Return moments of shape (b, q, n), zero outside each window and smoothed within."""
        inside = self.inside[pick, None]
        moments = self.model.evaluate(theta, self.rows)
        moments *= inside
        if smoother is not None and len(smoother.weights) > 1:
            moments = smoother(moments) * inside
        return moments

    def weighted_jacobian(
        self, theta: Array, pick: Pick, weights: Array, smoother: Smoother
    ) -> Array:
        """Return the derivatives of a weighted sum of smoothed moments."""
        # The smoother is symmetric, so it can act on the weights instead.
        inside = self.inside[pick]
        return self.model.jacobian(theta, smoother(weights * inside) * inside, self.rows)

    def sums(self, theta: Array, pick: Pick) -> Array:
        return self.moments(theta, pick).sum(-1)

    def jacobian(self, theta: Array, pick: Pick) -> Array:
        return self.model.jacobian(theta, self.inside[pick], self.rows)

    def variance(self, theta: Array, pick: Pick, long_run: LongRun) -> Array:
        return long_run.variance(self.moments(theta, pick), self.inside[pick])

    def squared_residuals(self, theta: Array, pick: Pick) -> Array:
        return (self.model.residuals(theta, self.rows) ** 2 * self.inside[pick]).sum(-1)

    def instrument_products(self, pick: Pick) -> Array:
        assert self.model.instruments is not None
        instruments = self.model.instruments[:, self.rows] * self.inside[pick, None]
        return instruments @ instruments.mT
