"""The isolated outliers that the search winsorised."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_breaks._detectors.sampled_labels import take_labels
from sklearn_breaks._detectors.searching import SearchOutcome
from sklearn_breaks._noise.outliers import median_deviations
from sklearn_breaks._utils.typing import Array


class Outliers(NamedTuple):
    """An entry for each spike, in time order."""

    labels: pd.Index
    positions: Array
    sizes: Array  # how far each error lies above the median of those around it
    series: Array  # the number of the series that it is in


def find_outliers(searched: SearchOutcome) -> Outliers | None:
    """Return the outliers that the noise model found, or None if there are none."""
    problem = searched.problem
    if not problem.has_noise_model or (excess := problem.noise.outliers) is None:
        return None
    rows, series = np.nonzero(excess.T)
    if not len(rows):
        return None
    noise = problem.noise
    errors = noise.linear.on_series_scale(noise.segment_cost.fit(noise.edges).errors()) + excess
    positions = problem.sample.position_of(rows)
    labels = take_labels(problem.sample.labels, positions)
    return Outliers(labels, positions, median_deviations(errors)[series, rows], series)
