"""The main phases of a sample: the breaks that each explain a few per cent of its variation."""

import numpy as np

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.coarse_to_fine import splits_affordable, surroundings, thinned
from sklearn_breaks._search.pilot_penalty import break_penalty
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.partition import cheapest_partition
from sklearn_breaks._utils.typing import Array

_SHARE = 0.03  # of the variation, that a break must explain
_MAX_POINTS = 200  # among which breaks are placed in each round, from coarse to fine
_ZOOM = 12  # points about each break in the next round


def main_phases(problem: BreakProblem, cuts: AllowedBreaks, max_count: int) -> tuple[int, ...]:
    """Return the edges of the penalised least-squares partition, whatever the noise.

    Each regime is a level or a line, so that a ramp is one regime and not a staircase.
    """
    model = problem.without_outliers().model.linearize()
    regression = Projection.of(model).as_regression()
    n = cuts.n_rows
    if model.exact or not regression.df:
        return 0, n
    # In a short or noisy sample, a few per cent is what chance explains.
    roughness = np.mean(np.diff(regression.errors) ** 2) / 2
    penalty = max(_SHARE * n * regression.errors.var(), break_penalty(regression.df, n) * roughness)
    while len(edges := _partition(regression, cuts, penalty)) - 2 > max_count:
        penalty *= 1.2
    return tuple(edges.tolist())


def _partition(level: ErrorRegression, cuts: AllowedBreaks, penalty: float) -> Array:
    line = level.with_column(np.arange(cuts.n_rows, dtype=float))
    n_points = min(_MAX_POINTS, 2 * splits_affordable(level.n_changing))
    step = len(cuts.allowed) / n_points
    rows = thinned(cuts.allowed, n_points)
    while True:
        starts, stops = np.nonzero(rows - rows[:, None] >= min(cuts.min_size, cuts.n_rows))
        by_level, by_line = (
            WindowSums(each, rows[[0, -1]], rows).explained(starts, stops) for each in (level, line)
        )
        costs = np.full((len(rows), len(rows)), np.inf)
        costs[starts, stops] = -np.maximum(by_level, by_line - penalty / 2)
        edges = rows[cheapest_partition(costs, penalty)]
        if step <= 1 or len(edges) == 2:
            return edges
        offsets = np.linspace(-step, step, _ZOOM + 1).round().astype(int)
        rows = surroundings(cuts.allowed, edges, offsets)
        step *= 2 / _ZOOM
