"""The size of the rows' own errors, which the means of their periods do not show."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sklearn_breaks._moments import mean_model
from sklearn_breaks._scans.bound_model import BoundModel
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._solvers import GMMMethod
from sklearn_breaks._typing import Array

# With fewer rows a period than this, the data are a series with a few repeated times.
_FEWEST_ROWS = 1.5


def row_error_sizes(bound: BoundModel, edges: Sequence[int]) -> BoundModel | None:
    """Return the model of the mean absolute error by period, if the periods have rows enough."""
    periods = bound.periods
    if periods is None or periods.model is None or not periods.model.is_affine:
        return None
    rows = periods.model.linearize()
    clusters = periods.clusters
    if rows.series is None or rows.n_rows < _FEWEST_ROWS * clusters.n_periods:
        return None
    row_edges = periods.starts[list(edges)].tolist()
    errors = rows.in_series_units(FirstStepCriterion(rows).fit(row_edges).errors())
    if periods.is_panel:
        errors = np.array([clusters.within_units(each) for each in errors])
    # Only the periods' own model knows of the trend and the season.
    errors += clusters.spread(_period_errors(bound, edges) - clusters.means(errors))
    model = mean_model(np.abs(errors), np.ones(len(errors), dtype=bool))
    sizes = BoundModel(periods.sample, model, GMMMethod()).by_period()
    return replace(sizes, independent=bound.independent)


def _period_errors(bound: BoundModel, edges: Sequence[int]) -> Array:
    return np.hstack([bound.segment(*span).linearize().own_errors() for span in pairwise(edges)])
