"""Confidence intervals for break dates (Bai, 1997)."""

import zlib
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from sklearn_breaks._gmm.covariance import HAC, variance_ratio
from sklearn_breaks._gmm.covariance.kernels import MAX_PERSISTENCE
from sklearn_breaks._gmm.moments import RowWindows
from sklearn_breaks._gmm.solvers import FitBatch, GMMMethod, with_block_estimates
from sklearn_breaks._gmm.solvers.fit import EVERY
from sklearn_breaks._gmm.solvers.gmm import scale_free_weights
from sklearn_breaks._input import Sample
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._utils.linalg import autocorrelation, psd_inverse
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import break_date


class DateInterval(Protocol):
    def extent(self, level: float) -> Array:
        """Return how many rows the interval extends before and after the estimate."""


class IntervalUnion(NamedTuple):
    """The interval that holds several others."""

    parts: tuple[DateInterval, ...]

    def extent(self, level: float) -> Array:
        return np.max([part.extent(level) for part in self.parts], axis=0)


class FixedInterval(NamedTuple):
    """The interval that holds a place so many rows after the estimate, whatever the level."""

    rows: int

    def extent(self, level: float) -> Array:
        return np.array([-self.rows, self.rows])


class BaiInterval(NamedTuple):
    """The error of an estimated date, in rows, is `scale` times ``break_date(xi, phi)``."""

    scale: float
    xi: float
    phi: float

    def extent(self, level: float) -> Array:
        """Return how many rows the interval extends before and after the estimate."""
        law = break_date(self.xi, self.phi)
        return np.ceil(
            self.scale * np.array([law.isf((1 - level) / 2), -law.ppf((1 - level) / 2)]) - 1e-9
        )


class _PositionSet:
    """Positions as compressed bits, since a fitted detector keeps them: a bit a row at most."""

    def __init__(self, positions: Array) -> None:
        flags = np.zeros(positions[-1] + 1, dtype=bool)
        flags[positions] = True
        self.packed = zlib.compress(np.packbits(flags).tobytes())

    def unpack(self) -> Array:
        return np.flatnonzero(np.unpackbits(np.frombuffer(zlib.decompress(self.packed), np.uint8)))


class DateIntervals:
    """Gives the breaks' intervals at any level, as positions among the caller's rows."""

    def __init__(
        self, sample: Sample, edges: tuple[int, ...], intervals: list[DateInterval]
    ) -> None:
        self.rows = np.array(edges[1:-1], dtype=int)
        self.intervals = intervals
        self.positions = _PositionSet(sample.positions)
        self.starts = _PositionSet(sample.position_of(slice(None)))  # of the timestamps

    def __call__(self, level: float) -> Array:
        positions = self.positions.unpack()
        starts = self.starts.unpack()
        extent = np.array([each.extent(level) for each in self.intervals]).reshape(-1, 2)
        ends = self.rows[:, None] + np.maximum(extent, 0) * [-1, 1]
        rows = np.clip(ends, 1, len(positions) - 1).astype(int)
        bounds = starts[starts.searchsorted(positions[rows], side="right") - 1]
        # The break may be in any dropped row just before the first.
        bounds[:, 0] = np.minimum(bounds[:, 0], positions[rows[:, 0] - 1] + 1)
        return np.maximum(bounds, 1)


def bai_intervals(problem: BreakProblem, edges: tuple[int, ...]) -> list[BaiInterval]:
    """Describe each break by the drift and noise of the criterion on either side of it."""
    if len(edges) == 2:
        return []
    method = problem.method
    problem = replace(problem, model=with_block_estimates(problem.model, method.max_iter))
    batch = FitBatch.unrestricted(*problem.regimes(edges))
    weights = scale_free_weights(batch)
    joint = GMMMethod(max_iter=method.max_iter).solve(batch, weights, np.zeros(batch.shape))[0]
    regimes = [
        _Regime(windows, theta[0], windows.jacobian(theta, EVERY)[0], weight[0])
        for windows, theta, weight in zip(batch.sides, batch.thetas(joint), weights, strict=True)
    ]
    return [_bai_interval(before, after, method.cov) for before, after in pairwise(regimes)]


class _Regime(NamedTuple):
    windows: RowWindows
    theta: Array
    jacobian: Array
    weight: Array

    @property
    def information(self) -> Array:
        return self.jacobian.T @ self.weight @ self.jacobian

    def drift_and_noise(self, change: Array, pooled: Array, cov: str | HAC) -> tuple[float, float]:
        """Return what misplacing one row costs on average, and that cost's long-run variance."""
        model = self.windows.model
        rows = self.windows.rows
        count = self.windows.counts[0]
        direction = self.weight @ self.jacobian @ change
        drift = change @ self.information @ change / count
        if model.instruments is None:
            score = direction @ model.evaluate(self.theta[None], rows)[0]
        else:
            # What the instruments leave of the residual at the pooled estimate. For least squares
            # that is the error; with endogenous regressors it adds the first-stage error times
            # the change, which limit theory drops but large breaks do not.
            z = model.instruments[:, rows]
            error = model.residuals(pooled[None], rows)[0]
            error = error - (self.weight @ (z @ error)) @ z
            score = direction @ z * error
            if cov == "homoskedastic":
                return drift, drift * (error @ error) / count
        if isinstance(cov, HAC):
            return drift, score @ score / count * variance_ratio(cov, score)
        # As in the default test, allow for serial correlation without being asked.
        r = np.clip(autocorrelation(score), 0.0, MAX_PERSISTENCE)
        return drift, score @ score / count * (1 + r) / (1 - r)


def _bai_interval(before: _Regime, after: _Regime, cov: str | HAC) -> BaiInterval:
    change = after.theta - before.theta
    total = before.information + after.information
    pooled = before.theta + psd_inverse(total)[0] @ after.information @ change
    drifts, noises = np.array(
        [side.drift_and_noise(change, pooled, cov) for side in (before, after)]
    ).T
    if not drifts.min() > 1e-20:  # the regimes do not differ
        return BaiInterval(np.inf, 1.0, 1.0)
    noises = np.maximum(noises, 1e-8 * noises.sum() + TINY)
    xi = np.clip(drifts[1] / drifts[0], 1e-8, 1e8)
    return BaiInterval(noises[0] / drifts[0] ** 2, xi, noises[1] / noises[0])
