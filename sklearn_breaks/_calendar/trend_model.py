"""Models whose parameters drift linearly in time."""

from typing import Self

import numpy as np

from sklearn_breaks._gmm.moments.affine import AffineModel
from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._search.trend_cost import inverse_basis
from sklearn_breaks._utils.linalg import EXACT_PRECISION
from sklearn_breaks._utils.typing import Array


class TrendingModel(AffineModel):
    """The moments of `base` at ``theta + time * slopes``, and the same times `time`.

    Its parameters are the user's parameters of `base` at time zero, then their slopes.
    """

    def __init__(self, base: AffineMoments, time: Array, slopes_change: bool) -> None:
        self.slopes_change = slopes_change
        self.base = base
        self.time = time
        self.may_have_outliers = base.may_have_outliers
        # Centred and scaled, so that the two sets of moments are close to uncorrelated.
        weight = (time - time.mean()) / (time.std() or 1.0)
        values = base.loadings @ base.values
        slopes = np.tensordot(inverse_basis(base).T, base.loadings @ base.slopes, 1)
        slopes = np.broadcast_to(slopes, (*slopes.shape[:2], len(time)))
        slopes = np.concatenate([slopes, slopes * time])
        super().__init__(
            np.vstack([values, values * weight]),
            np.concatenate([slopes, slopes * weight], axis=1),
            np.append(base.changing, base.changing & slopes_change),
            getattr(base, "precision", EXACT_PRECISION),
        )

    @property
    def drift(self) -> tuple[AffineMoments, Array]:
        return self.base, self.time

    @property
    def series(self) -> Array | None:
        return self.base.series

    def with_series(self, series: Array) -> Self:
        return type(self)(self.base.with_series(series), self.time, self.slopes_change)

    def shifted(self, amounts: Array) -> Self:
        return type(self)(self.base.shifted(amounts), self.time, self.slopes_change)

    def on_series_scale(self, errors: Array) -> Array:
        return self.loadings[: len(self.base.loadings)] @ errors

    def take(self, rows: slice | Array) -> Self:
        return type(self)(self.base.take(rows), self.time[rows], self.slopes_change)

    def resample(self, signs: Array) -> Self:
        errors = self.on_series_scale(self.values)
        return self.shifted(errors * signs - self.base.own_errors())


def with_trend(model: AffineMoments, time: Array, changing: bool) -> AffineMoments:
    """Return the model with a trend, which may be `changing`. The last parameters are slopes."""
    if model.takes_regressors:
        return model.with_regressors(time[None], changing)
    return TrendingModel(model, time, changing)
