"""Counting breaks by an information criterion."""

import numpy as np

from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.splitter import Partition
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR

CRITERIA = ("bic", "lwz", "hq")
# A date is chosen, not merely fitted, and costs as much as three coefficients (Hall, Osborn
# and Sakkas, 2013).
_COEFFICIENTS_PER_DATE = 3


def information(criterion: FirstStepCriterion, partition: Partition, name: str) -> float:
    """Return the criterion of a partition, up to a constant; lower is better.

    The fit is ``-n log(1 + D / SSR)``. For least squares that is the log ratio of the sums of
    squares with and without breaks. With instruments a sum of squares is no measure of fit,
    but D is, and a break in the first stage alone does not move it.
    """
    n = criterion.model.n_rows
    m = partition.n_breaks
    fit = 0.0
    if m:
        found = criterion.fit(partition.edges)
        variance = max(np.mean(found.errors() ** 2), ROUNDING_ERROR**2)
        fit = -n * np.log1p(found.difference / n / variance)
    size = criterion.n_params + m * (criterion.n_changing + _COEFFICIENTS_PER_DATE)
    if name == "bic":
        return float(fit + size * np.log(n))
    if name == "hq":
        return float(fit + 2 * size * np.log(np.log(n)))
    if size >= n:
        return np.inf
    return float(fit - n * np.log1p(-size / n) + 0.299 * size * np.log(n) ** 2.1)
