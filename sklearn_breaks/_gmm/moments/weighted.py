"""The linear model with a weight on each row."""

from typing import Any, Self

import numpy as np

from sklearn_breaks._gmm.moments.affine import AffineModel
from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._gmm.moments.linear import LinearModel
from sklearn_breaks._utils.linalg import EXACT_PRECISION
from sklearn_breaks._utils.typing import Array


class WeightedLinearModel(LinearModel):
    """The moments ``w_t z_t (y_t - x_t' params)``: a `LinearModel` of rows scaled by `root`.

    `root` is the square root of the weights, and `LinearModel`'s arguments are scaled by it.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        endog: Array,
        excluded: Array,
        changing: Array,
        precision: float = EXACT_PRECISION,
        *,
        root: Array,
    ) -> None:
        super().__init__(x, y, endog, excluded, changing, precision)
        self.root = self.row_scales = root

    @property
    def series(self) -> Array:
        return (self.y / self.root)[None]

    def with_series(self, series: Array) -> Self:
        return super().with_series(series * self.root)

    def on_series_scale(self, errors: Array) -> Array:
        return super().on_series_scale(errors) / self.root

    def with_regressors(self, columns: Array, changing: bool) -> Self:
        return super().with_regressors(columns * self.root, changing)

    def take(self, rows: slice | Array) -> Self:
        data = (self.x[:, rows], self.y[rows], self.endog, self.excluded[:, rows])
        return type(self)(*data, self.changing, self.precision, root=self.root[rows])

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"root": self.root}


def linear_model(
    x: Array, y: Array, endog: Array, excluded: Array, changing: Array, weights: Array | None
) -> LinearModel:
    """Return the linear model of these rows. Only the ratios of their weights matter."""
    if weights is None:
        return LinearModel(x, y, endog, excluded, changing)
    root = np.sqrt(weights / weights.mean())
    return WeightedLinearModel(x * root, y * root, endog, excluded * root, changing, root=root)


def mean_model(series: Array, changing: Array, weights: Array | None = None) -> AffineMoments:
    """Return the model that series of shape (d, n) have constant weighted means."""
    d, n = series.shape
    if d == 1:
        exogenous = np.zeros(1, dtype=bool)
        no_instruments = np.empty((0, n))
        return linear_model(
            np.ones((1, n)), series[0], exogenous, no_instruments, changing, weights
        )
    slopes = -np.eye(d)[..., None]
    if weights is None:
        return AffineModel(series, slopes, changing)
    shares = weights / weights.mean()
    return AffineModel(series * shares, slopes * shares, changing)
