"""Any affine model as a regression of a few error series on one design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR, TINY
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class ErrorRegression:
    """A break in the parameters is a change in how `errors` depend on `design`.

    A linear model has one series, its residual, and its fitted regressors as the design. Any
    other model has a series for each score, and a constant as the design.

    Attributes
    ----------
    errors : shape (n_series, n)
        Under no break.
    design : shape (p, n)
        The `n_changing` columns whose effect may break come first.
    regressors : shape (p, n), optional
        What the design stands in for, where it holds instruments.
    """

    errors: Array
    design: Array
    n_changing: int
    regressors: Array | None = None

    @property
    def n_rows(self) -> int:
        return self.errors.shape[1]

    @property
    def changing(self) -> Array:
        return self.design[: self.n_changing]

    @property
    def df(self) -> int:
        """The number of coefficients that a break adds."""
        return self.n_changing * len(self.errors)

    def n_coefficients(self, n_breaks: int) -> int:
        """Return the number fitted to each series."""
        return len(self.design) + n_breaks * self.n_changing

    def with_column(self, column: Array) -> Self:
        """Return the regression with one more changing column, unless it has the like."""
        c = self.n_changing
        # Only the column's own fit need be taken out of it, not each changing column in turn.
        effects = psd_inverse(self.changing @ self.changing.T)[0] @ (self.changing @ column)
        basis = orthonormalize([effects @ self.changing, column], 1e-9)
        if not basis.kept[-1]:
            return self
        design = np.insert(self.design, c, basis.vectors[-1], 0)
        if self.regressors is None:
            return type(self)(self.errors, design, c + 1)
        # The same mixture of the regressors, so that no instrument slips in among them.
        added = basis.weights[:, -1] @ [effects @ self.regressors[:c], column]
        return type(self)(self.errors, design, c + 1, np.insert(self.regressors, c, added, 0))

    def with_level_free(self) -> Self:
        """Return the regression with its constant, if it has one, among the changing columns."""
        if self.n_changing == len(self.design):
            return self
        ones = np.ones(self.n_rows)
        lacks_constant = orthonormalize([*self.design, ones], 1e-9).kept[-1]
        return self if lacks_constant else self.with_column(ones)

    def left_by(self, edges: Sequence[int], scale: Array | None = None) -> Array:
        """Return the errors (n_series, n) that these regimes' weighted least-squares fits leave."""
        left = self.weighted(scale).fit_shared(np.empty((0, self.n_rows)), edges)[1]
        return left if scale is None else left * scale

    def fit_shared(self, more: Array, edges: Sequence[int]) -> tuple[Array, Array]:
        """Fit each regime's changing columns, with `more` columns and the rest common to all.

        Returns the effects on each series of `more` and of the shared columns, and the errors left.
        """
        c = self.n_changing
        regressors = self.design if self.regressors is None else self.regressors
        instruments = np.vstack([more, self.design[c:]])
        size = len(instruments)
        within = np.vstack([more, regressors[c:], self.errors])
        for rows in map(slice, edges, edges[1:]):
            design = self.design[:c, rows]
            inverse = self._inverse(regressors[:c, rows] @ design.T)
            within[:, rows] -= np.dot(within[:, rows] @ design.T @ inverse, regressors[:c, rows])
        if not size:
            return within[:, :0], within
        products = within @ instruments.T
        # The general SVD can fail to converge on a long season's many waves.
        inverse = np.linalg.pinv(products[:size], ROUNDING_ERROR, hermitian=self.regressors is None)
        effects = products[size:] @ inverse
        return effects, within[size:] - effects @ within[:size]

    def _inverse(self, products: Array) -> Array:
        if self.regressors is None:
            return psd_inverse(products, ROUNDING_ERROR)[0]
        return np.linalg.pinv(products, ROUNDING_ERROR)

    def by_series(self) -> list[Self]:
        """Return a regression for each series of errors."""
        return [replace(self, errors=each[None]) for each in self.errors]

    def weighted(self, scale: Array | None) -> Self:
        """Return the regression with each row divided by its scale."""
        if scale is None:
            return self
        regressors = None if self.regressors is None else self.regressors / scale
        return type(self)(self.errors / scale, self.design / scale, self.n_changing, regressors)

    def differenced(self) -> Self:
        """Return the regression of each row's step from the one before. It has no instruments."""
        errors, design = (np.diff(each, prepend=each[:, :1]) for each in (self.errors, self.design))
        return type(self)(errors, design, self.n_changing)

    def on_regressors(self) -> Self:
        """Return the regression by least squares, with no instruments.

        That is biased, but it fits best and moves whenever the model does.
        """
        if self.regressors is None:
            return self
        basis = orthonormalize(self.regressors)
        return type(self)(self.errors, basis.vectors, int(basis.kept[: self.n_changing].sum()))

    def take(self, start: int, stop: int) -> Self:
        rows = slice(start, stop)
        regressors = None if self.regressors is None else self.regressors[:, rows]
        return type(self)(self.errors[:, rows], self.design[:, rows], self.n_changing, regressors)


def log_squares(errors: Array) -> float:
    """Return minus twice the log-likelihood of independent normal errors, less a constant."""
    return float(errors.shape[1] * np.log(np.mean(errors**2, axis=1) + TINY).sum())
