"""Confidence intervals for break dates (Bai, 1997)."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._covariance import HAC, variance_ratio
from sklearn_breaks._covariance.kernels import MAX_PERSISTENCE
from sklearn_breaks._inference.study import Study
from sklearn_breaks._moments import RowWindows
from sklearn_breaks._scans.score import autocorrelation
from sklearn_breaks._solvers import GMMMethod, Problem
from sklearn_breaks._solvers.gmm import EVERY, scale_free_weights
from sklearn_breaks._typing import Array
from sklearn_breaks.distributions import break_date


class DateError(NamedTuple):
    """The error of an estimated date, in rows, is `unit` times ``break_date(xi, phi)``."""

    unit: float
    xi: float
    phi: float

    def reach(self, level: float) -> Array:
        """Return how many rows the interval extends before and after the estimate."""
        law = break_date(self.xi, self.phi)
        return np.ceil(
            self.unit * np.array([law.isf((1 - level) / 2), -law.ppf((1 - level) / 2)]) - 1e-9
        )


class DateIntervals:
    """Gives the breaks' intervals at any level, as positions among the caller's rows."""

    def __init__(self, study: Study, edges: tuple[int, ...]) -> None:
        self.rows = np.array(edges[1:-1], dtype=int)
        self.errors = _date_errors(study, edges)
        self.positions = study.sample.positions
        self.breakpoints = study.sample.position_of(self.rows)

    def __call__(self, level: float) -> Array:
        reach = np.array([error.reach(level) for error in self.errors]).reshape(-1, 2)
        rows = np.clip(
            self.rows[:, None] + np.maximum(reach, 0) * [-1, 1], 1, len(self.positions) - 1
        )
        intervals = self.positions[rows.astype(int)]
        intervals[:, 0] = np.minimum(intervals[:, 0], self.breakpoints)
        return intervals


def _date_errors(study: Study, edges: tuple[int, ...]) -> list[DateError]:
    """Describe each break by the drift and noise of the criterion on either side of it."""
    if len(edges) == 2:
        return []
    method = study.method
    cov = method.cov if isinstance(method, GMMMethod) else "robust"
    problem = Problem.unrestricted(*study.regimes(edges))
    weights = scale_free_weights(problem)
    solver = GMMMethod(max_iter=method.max_iter)
    thetas = problem.thetas(solver.solve(problem, weights, np.zeros(problem.shape))[0])
    errors = []
    for i in range(len(thetas) - 1):
        change = (thetas[i + 1] - thetas[i])[0]
        (drift, noise), (drift_after, noise_after) = (
            _drift_and_noise(problem.sides[j], thetas[j], weights[j][0], change, cov)
            for j in (i, i + 1)
        )
        if not min(drift, drift_after) > 1e-20:  # the regimes do not differ
            errors.append(DateError(np.inf, 1.0, 1.0))
            continue
        noise, noise_after = (
            max(each, 1e-8 * (noise + noise_after), 1e-300) for each in (noise, noise_after)
        )
        xi = float(np.clip(drift_after / drift, 1e-8, 1e8))
        errors.append(DateError(noise / drift**2, xi, noise_after / noise))
    return errors


def _drift_and_noise(
    windows: RowWindows, theta: Array, weight: Array, change: Array, cov: str | HAC
) -> tuple[float, float]:
    """Return what misplacing one row costs on average, and the long-run variance of its score."""
    shift, count = windows.jacobian(theta, EVERY)[0] @ change, windows.counts[0]
    direction = weight @ shift
    score = direction @ windows.moments(theta, EVERY)[0]
    if cov == "homoskedastic":
        noise = windows.squared_residuals(theta, EVERY)[0] / count * (direction @ shift)
    elif isinstance(cov, HAC):
        noise = score @ score * variance_ratio(cov, score)
    else:  # as in the default test, allow for serial correlation without being asked
        r = np.clip(autocorrelation(score[None])[0], 0.0, MAX_PERSISTENCE)
        noise = score @ score * (1 + r) / (1 - r)
    return float(direction @ shift / count), float(noise / count)
