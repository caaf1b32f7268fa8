"""The dispersion of the rows' errors in each period, for finding breaks in variance."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sklearn_breaks._gmm.moments import mean_model
from sklearn_breaks._gmm.solvers import GMMMethod
from sklearn_breaks._panel.problem import PeriodProblem, problem_by_period
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._utils.typing import Array

# With fewer rows a period than this, the data are a series with a few repeated times.
_MIN_ROWS = 1.5


def row_error_sizes(problem: BreakProblem, edges: Sequence[int]) -> BreakProblem | None:
    """Return the problem of each period's mean absolute error, if periods have enough rows."""
    if not isinstance(problem, PeriodProblem) or problem.row_model is None:
        return None
    if not problem.row_model.is_affine:
        return None
    rows = problem.row_model.linearize()
    clusters = problem.clusters
    if rows.series is None or rows.n_rows < _MIN_ROWS * clusters.n_periods:
        return None
    row_edges = clusters.starts[list(edges)].tolist()
    errors = rows.on_series_scale(FirstStepCriterion(rows).fit(row_edges).errors())
    if problem.is_panel:
        errors = np.array([clusters.within_units(each) for each in errors])
    # Take the periods' mean errors from their model, which alone has the trend and the season.
    errors += clusters.spread(_period_errors(problem, edges) - clusters.means(errors))
    model = mean_model(np.abs(errors), np.ones(len(errors), dtype=bool))
    sizes = problem_by_period(BreakProblem(problem.rows, model, GMMMethod()))
    return replace(sizes, independent=problem.independent)


def _period_errors(problem: BreakProblem, edges: Sequence[int]) -> Array:
    return np.hstack([problem.segment(*span).linearize().own_errors() for span in pairwise(edges)])
