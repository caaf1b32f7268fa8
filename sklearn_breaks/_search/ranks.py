"""More breaks for the pilot of a nonlinear model, from the ranks of its scores.

Such scores are often very skewed, with a spread that moves with their mean. Their likelihood then
takes a break for persistence, or prefers a burst to it. That of their ranks does neither.
"""

from dataclasses import replace

import numpy as np

from sklearn_breaks._gmm.moments import AffineMoments
from sklearn_breaks._noise.regression import ErrorRegression


def ranked(regression: ErrorRegression, model: AffineMoments) -> ErrorRegression:
    """Return the regression of each series' centred ranks. Ties share their mean rank.

    Spare moments are ranked too, because the efficient weight can keep a break out of the scores.
    """
    if model.regression is None and model.n_moments > model.n_params:
        regression = replace(regression, errors=model.values)
    ranks = [
        ordered.searchsorted(series) + ordered.searchsorted(series, side="right")
        for series, ordered in zip(regression.errors, np.sort(regression.errors), strict=True)
    ]
    return replace(regression, errors=np.array(ranks) / regression.n_rows - 1)


def merged(edges: tuple[int, ...], others: tuple[int, ...], gap: int) -> tuple[int, ...]:
    """Return the edges, and those of the others that are at least `gap` rows from all of them."""
    added = [other for other in others if min(abs(other - edge) for edge in edges) >= gap]
    return tuple(sorted([*edges, *added]))
