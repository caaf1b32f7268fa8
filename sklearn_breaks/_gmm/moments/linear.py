"""The linear model with instruments."""

from typing import Any, Self

import numpy as np

from sklearn_breaks._gmm.moments.base import ALL_ROWS, AffineMoments, Regression
from sklearn_breaks._utils.linalg import EXACT_PRECISION, orthonormalize
from sklearn_breaks._utils.typing import Array

# A canonical correlation of regressors and instruments below this is rounding error.
UNIDENTIFIED = 1e-7


class LinearModel(AffineMoments):
    """The moments ``z_t (y_t - x_t' params)``, centred on the 2SLS estimate.

    Regressors and instruments are each orthonormalised, and start with the same `n_exog`
    series. Dependent columns are left out, and get a coefficient of zero.

    Parameters
    ----------
    x : ndarray of shape (p_user, n)
        The regressors, the constant included.
    y : ndarray of shape (n,)
    endog : ndarray of shape (p_user,)
        Mask of the endogenous regressors.
    excluded : ndarray of shape (r, n)
        The instruments that are not regressors.
    changing : ndarray of shape (p_user,)
        Mask of the coefficients that may break.
    precision : float
        The relative rounding error of the data.
    """

    instruments: Array

    def __init__(
        self,
        x: Array,
        y: Array,
        endog: Array,
        excluded: Array,
        changing: Array,
        precision: float = EXACT_PRECISION,
    ) -> None:
        self.x = x
        self.y = y
        self.endog = endog
        self.excluded = excluded
        self.changing = changing
        self.precision = precision
        self.n_rows = len(y)
        order = np.argsort(endog, kind="stable")
        exog = order[: np.sum(~endog)]

        fitted = orthonormalize([*(x[j] for j in order), y], precision)
        p = int(fitted.kept[:-1].sum())
        self.exact = not fitted.kept[-1]
        self.n_exog = int(fitted.kept[: len(exog)].sum())
        self.regressors = fitted.vectors[:p]
        restore = np.argsort(order)
        self.estimable = fitted.kept[restore]
        self.coordinates = fitted.coordinates[:p, restore]
        weights = fitted.weights[restore, :p]

        spanned = fitted
        q = self.n_exog
        if len(excluded):
            spanned = orthonormalize([*(x[j] for j in exog), *excluded], precision)
            q = len(spanned.vectors)
        self.instruments = spanned.vectors[:q]
        self.is_least_squares = p == self.n_exog == len(self.instruments)

        estimate = fitted.coordinates[:p, -1]
        self.residual = np.zeros(self.n_rows)
        scale = 1.0
        if not self.exact:
            self.residual = fitted.vectors[p]
            scale = float(fitted.coordinates[p, -1])
        self.first_stage = np.eye(len(self.instruments), p)
        if p > self.n_exog:
            self.first_stage = self.instruments @ self.regressors.T / self.n_rows
            target = self.instruments @ self.residual / self.n_rows
            move = np.linalg.lstsq(self.first_stage, target, UNIDENTIFIED)[0]
            estimate = estimate + scale * move
            stretch = float(np.sqrt(1 + move @ move))
            self.residual = (self.residual - move @ self.regressors) / stretch
            scale *= stretch
        self.residual_scale = scale
        self.origin = weights @ estimate
        self.basis = weights * scale
        n_given = len(exog) + len(excluded)
        self.loadings = spanned.coordinates[:q, :n_given].T * scale
        self.whitening = spanned.weights[:n_given, :q].T / scale

    @property
    def regression(self) -> Regression:
        return Regression(
            self.instruments, self.regressors, self.residual, self.first_stage, self.n_exog
        )

    def residuals(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        return self.residual[rows] - theta @ self.regressors[:, rows]

    def evaluate(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        return self.instruments[:, rows] * self.residuals(theta, rows)[:, None]

    def jacobian(self, theta: Array, weights: Array, rows: slice = ALL_ROWS) -> Array:
        return -((self.instruments[:, rows] * weights[:, None]) @ self.regressors[:, rows].T)

    def terms(self, rows: slice = ALL_ROWS) -> Array:
        factors = np.vstack([-self.regressors[:, rows], self.residual[rows]])
        return factors[:, None] * self.instruments[:, rows]

    def errors(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        return self.residuals(theta[None], rows)

    @property
    def series(self) -> Array:
        return self.y[None]

    def with_series(self, series: Array) -> Self:
        return self._with(self.x, series[0], self.excluded)

    def with_regressors(self, columns: Array, changing: bool) -> Self:
        x = np.vstack([self.x, columns])
        endog = np.append(self.endog, [False] * len(columns))
        mask = np.append(self.changing, [changing] * len(columns))
        return type(self)(x, self.y, endog, self.excluded, mask, **self._options())

    def on_series_scale(self, errors: Array) -> Array:
        return errors * self.residual_scale

    def design(self) -> Array:
        return self.instruments[:, None]

    def window_sums(self, thetas: Array, starts: Array, size: int) -> Array:
        stack = self.window_series(thetas, starts, size, instruments=True)
        return np.einsum("qmb,mb->bq", stack[:-1], stack[-1])

    def window_series(self, thetas: Array, starts: Array, size: int, instruments: bool) -> Array:
        rows = starts + np.arange(size)[:, None]
        fitted = np.einsum("pmb,bp->mb", self.regressors.take(rows, 1), thetas)
        residuals = self.residual[None, rows] - fitted
        return np.vstack([self.instruments.take(rows, 1), residuals]) if instruments else residuals

    def take(self, rows: slice | Array) -> Self:
        return self._with(self.x[:, rows], self.y[rows], self.excluded[:, rows])

    def resample(self, signs: Array) -> Self:
        """Return a wild bootstrap draw, in which the parameters do not change.

        Both equations' errors take the same signs, which keeps the endogeneity.
        """
        x = self.x.copy()
        x[self.endog] += self.first_stage_errors() * (signs - 1)
        return self._with(x, self.residual * signs, self.excluded)

    def first_stage_errors(self) -> Array:
        """Return what the instruments leave of the endogenous regressors, as (n_endog, n)."""
        errors = self.regressors - self.first_stage.T @ self.instruments
        return self.coordinates[:, self.endog].T @ errors

    def second_stage(self) -> Self:
        """Return the least-squares model of `y` on the regressors' fitted values."""
        x = self.x.copy()
        x[self.endog] -= self.first_stage_errors()
        endog = np.zeros_like(self.endog)
        return type(self)(x, self.y, endog, self.excluded[:0], self.changing, **self._options())

    def _with(self, x: Array, y: Array, excluded: Array) -> Self:
        return type(self)(x, y, self.endog, excluded, self.changing, **self._options())

    def _options(self) -> dict[str, Any]:
        """Return the keyword arguments with which to build another model of the same rows."""
        return {"precision": self.precision}
