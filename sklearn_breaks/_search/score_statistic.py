"""The score statistic behind the default test, at every split in linear time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from sklearn_breaks import distributions
from sklearn_breaks._gmm.moments import AffineMoments, Regression
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.running_sums import RunningSums
from sklearn_breaks._utils.linalg import eliminate, orthonormalize, sizes_of, times_transpose
from sklearn_breaks._utils.tolerances import NEGLIGIBLE, TINY
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._base import NullLaw

_RELATED = 0.25  # a squared correlation


@dataclass(frozen=True)
class Projection(ABC):
    """Turns an affine model's errors into one score a parameter, the changing ones first."""

    model: AffineMoments
    directions: Array  # (p, n) fitted regressors, or (p, q)
    rotation: Array  # (p_model, p): the move in theta that each score measures
    n_changing: int

    @staticmethod
    def of(model: AffineMoments) -> "Projection":
        changing, shared = model.split_directions()
        rotation = np.hstack([changing, shared])
        regression = model.regression
        # Instruments are orthonormal, so the first stage stands in for the fitted regressors.
        slopes = model.slopes.mean(-1) if regression is None else regression.first_stage.T
        basis = orthonormalize(rotation.T @ slopes * np.sqrt(model.n_moments), floor=NEGLIGIBLE)
        directions = basis.vectors / np.sqrt(model.n_moments)
        rotation = rotation @ basis.weights
        c = int(basis.kept[: changing.shape[1]].sum())
        if regression is None:
            return _MomentProjection(model, directions, rotation, c)
        # Ordering by smoothness puts the intercept and trends, whose scores inherit the errors'
        # persistence, in scores of their own, whichever way the user coded the columns.
        if c > 1:
            steps = np.diff(regression.instruments)
            turn = np.linalg.eigh(directions[:c] @ (steps @ steps.T) @ directions[:c].T)[1]
            directions[:c] = turn.T @ directions[:c]
            rotation[:, :c] = rotation[:, :c] @ turn
        fitted = np.dot(directions, regression.instruments)
        return _ResidualProjection(model, fitted, rotation, c, regression)

    @abstractmethod
    def scores(self) -> Array:
        """Return the scores, of shape (p, n)."""

    @abstractmethod
    def as_regression(self) -> ErrorRegression:
        """Return the model's errors, with the design of a break."""

    @abstractmethod
    def response(self, left: Array, right: Array) -> RunningSums:
        """Return the running sums of ``left @ (the scores' derivative) @ right.T``."""


@dataclass(frozen=True)
class _ResidualProjection(Projection):
    """Scores that are the fitted regressors times the residual."""

    regression: Regression

    def scores(self) -> Array:
        return self.directions * self.regression.residual

    def as_regression(self) -> ErrorRegression:
        regressors = None
        if not self.model.is_least_squares:
            regressors = self.rotation.T @ self.regression.regressors
        errors = self.regression.residual[None]
        return ErrorRegression(errors, self.directions, self.n_changing, regressors)

    def response(self, left: Array, right: Array) -> RunningSums:
        regressors = (right @ self.rotation.T) @ self.regression.regressors
        return RunningSums.of_products(left @ self.directions, regressors)


class _MomentProjection(Projection):
    """Scores that are fixed combinations of the moments."""

    def scores(self) -> Array:
        return self.directions @ self.model.values

    def as_regression(self) -> ErrorRegression:
        model = self.model
        if model.drift is not None:
            base, time = model.drift
            regression = Projection.of(base).as_regression().with_column(time - time[0])
            errors = regression.left_by((0, len(time)))
            return replace(regression, errors=errors / errors.std(1, keepdims=True))
        series = self.scores()[: self.n_changing]
        if model.series is not None and len(model.series) == len(model.changing):
            series = model.own_errors()[model.changing]  # the user's own, each with its own noise
        design = np.ones(model.n_rows) if model.row_scales is None else model.row_scales
        return ErrorRegression(_with_separate_shocks(series), design[None], 1)

    def response(self, left: Array, right: Array) -> RunningSums:
        model = self.model
        slopes = np.tensordot(right @ self.rotation.T, left @ self.directions @ model.slopes, 1)
        slopes = np.broadcast_to(slopes.swapaxes(0, 1), (len(left), len(right), model.n_rows))
        return RunningSums(lambda rows: slopes[..., rows], model.n_rows, len(left) * len(right))


def _with_separate_shocks(series: Array) -> Array:
    """Return the series (k, n) standardised, each less any earlier one that shares its shocks.

    Mixing unrelated series would give them all the noise of the most persistent.
    """
    series = series / sizes_of(series)
    series = series[orthonormalize(series, floor=NEGLIGIBLE).kept]
    steps = np.diff(series)
    for index in range(len(series) - 1):
        later = slice(index + 1, None)
        products = steps[later] @ steps[index]
        squares = np.vecdot(steps, steps) + TINY
        is_related = products**2 > _RELATED * squares[index] * squares[later]
        slopes = (products * is_related / squares[index])[:, None]
        series[later] -= slopes * series[index]
        steps[later] -= slopes * steps[index]
    return series / sizes_of(series)


def score_path(
    model: AffineMoments, splits: Array, inflation: Array | None = None
) -> tuple[Array, int]:
    """Return the score statistic at each split, and its degrees of freedom.

    With the scores whitened, let P be the share of their outer products before a split, and
    H that of their derivatives. The partial sum of the scores has variance
    ``P - P P + (H - P)(H - P)'``, which is ``s (1 - s) I`` for stationary data and stays right
    with trends, dummies, a changing error variance or a first stage that breaks. `inflation`
    is each score's long-run variance over its variance.
    """
    if model.exact or not model.n_params:
        return np.zeros(len(splits)), 0
    projection = Projection.of(model)
    n = model.n_rows
    if not projection.n_changing:
        return np.zeros(len(splits)), 0
    whitened = orthonormalize(projection.scores(), floor=NEGLIGIBLE)
    scores = whitened.vectors
    kept = whitened.kept[: projection.n_changing]
    c = int(kept.sum())
    weights = (
        np.ones(c) if inflation is None else 1 / inflation.take(np.flatnonzero(kept), mode="clip")
    )
    products = RunningSums.of_products(scores[:c], np.vstack([scores, np.ones(n)]))
    response = projection.response(whitened.weights.T[:c], whitened.coordinates)
    path = []
    df = 0
    for block in products.blocks(splits):
        sums = products.along(block) / n
        share = sums[:, :-1]
        drift = response.along(block) / n - share
        system = np.zeros((c + 1, c + 1, len(block)))
        system[:c, :c] = (
            share[:, :c] - times_transpose(share, share) + times_transpose(drift, drift)
        )
        system[c, :c] = sums[:, -1]
        # Eigenvalues give the rank: a small pivot magnifies the rounding in the next.
        sizes = np.linalg.eigvalsh(system[:c, :c, :: max(len(block) // 8, 1)].T)
        df = max(df, int((sizes > 1e-10).sum(1).max()))
        reciprocals = eliminate(system, c, 1e-10)
        path.append(n * weights @ (system[c, :c] ** 2 * reciprocals))
    return np.concatenate(path), df


def calibrate(path: Array, df: int, splits: Array, n_rows: int) -> Array:
    """Stretch a score path so that its tail in a short sample is the chi-square's.

    The statistic is scaled by the scores themselves, so near either end it is about m times
    the R2 of a regression on m rows, and can hardly exceed m. Bartlett's transformation of that
    R2 restores the power that would be lost there with many parameters.
    """
    share = splits / n_rows
    rows = 1 / ((1 - share) ** 2 / splits + share**2 / (n_rows - splits))
    r2 = np.clip(path / rows, 1e-12, 0.9)  # past the cap the stretch stays as it is
    return path * -np.log1p(-r2) / r2 * np.maximum(1 - (df + 2) / (2 * rows), 0.5)


def shares(splits: Array, n_rows: int) -> tuple[float, float]:
    """Return the shares of the sample before the first split and before the last."""
    return float(splits[0] / n_rows), float(splits[-1] / n_rows)


def sup_law(df: int, splits: Array, n_rows: int, extra_df: int = 0) -> NullLaw:
    """Return the law of the largest chi-square over this grid of splits."""
    if len(splits) == 1:
        return distributions.chi2(df + extra_df)
    if splits[-1] - splits[0] + 1 == len(splits):
        return distributions.sup_wald(
            df, shares(splits, n_rows), n_samples=n_rows, extra_df=extra_df
        )
    # Repeated timestamps thin the grid; widen the range so that it keeps its end points.
    grid = max(round((len(splits) - 1) * n_rows / int(splits[-1] - splits[0])), 2)
    first = max(int(splits[0]) * grid // n_rows, 1)
    last = min(first + len(splits) - 1, grid - 1)
    return distributions.sup_wald(
        df, (first / grid, last / grid), n_samples=grid, extra_df=extra_df
    )
