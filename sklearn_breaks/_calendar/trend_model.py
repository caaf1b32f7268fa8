"""Models whose parameters drift linearly in time."""

from collections.abc import Callable
from typing import Self

import numpy as np

from sklearn_breaks._gmm.moments.affine import AffineModel
from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._search.running_sums import RunningSums
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._utils.linalg import EXACT_PRECISION, orthonormalize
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
        slopes = np.tensordot(_to_theta(base).T, base.loadings @ base.slopes, 1)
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


def _to_theta(model: AffineMoments) -> Array:
    """Return the left inverse (p, p_user) of the model's `basis`."""
    return np.linalg.solve(model.coordinates @ model.basis, model.coordinates)


def with_trend(model: AffineMoments, time: Array, changing: bool) -> AffineMoments:
    """Return the model with a trend, which may be `changing`. The last parameters are slopes."""
    if model.takes_regressors:
        return model.with_regressors(time[None], changing)
    return TrendingModel(model, time, changing)


class TrendCriterion(FirstStepCriterion):
    """The least-squares dating criterion of a trending model that is not a plain regression.

    The usual criterion uses one GMM weight for all segments. The variance of a trend's moments
    depends so much on the segment that it would put each break near an end of the sample.
    """

    def __init__(self, model: AffineMoments) -> None:
        super().__init__(model)
        squares = model.squares
        terms = _line_squares(model) if squares is None else lambda rows: squares[..., rows]
        self.is_additive = True
        self.sums = RunningSums(terms, model.n_rows, (model.n_params + 1) ** 2)


def _line_squares(model: AffineMoments) -> Callable[[slice], Array]:
    """Return a function of rows that gives their `AffineMoments.squares`.

    It regresses the base model's whitened moments on their mean Jacobian, and that times the time.
    """
    assert model.drift is not None
    base, time = model.drift
    whitened = orthonormalize(base.whitening @ model.own_errors())
    mean = base.slopes.mean(-1)
    # Each row's Jacobian relative to the mean, which recovers any sample weights.
    weights = np.broadcast_to(np.tensordot(mean, base.slopes, 2) / np.sum(mean**2), time.shape)
    to_theta = _to_theta(base)
    level, slope = (whitened.weights.T @ mean.T @ to_theta @ b for b in np.split(model.basis, 2))

    def terms(rows: slice) -> Array:
        design = level + slope * time[rows, None, None]
        scaled = design * np.maximum(weights[rows, None, None], 0)
        errors = -whitened.vectors.T[rows, :, None]
        targets = design.mT @ errors
        normal = np.block([[design.mT @ scaled, targets], [targets.mT, errors.mT @ errors]])
        return normal.transpose(1, 2, 0)

    return terms
