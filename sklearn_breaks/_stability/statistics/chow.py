"""What Wald and LR statistics reduce to in least squares with one error variance."""

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._stability.paths import (
    Path,
    sample_splits,
)
from sklearn_breaks._utils.typing import Array


def chow_path(
    model: MomentModel, method: Method, splits: Array, *, restricted: bool = False
) -> Path | None:
    """Return the drop in the sum of squares over the unrestricted or restricted variance."""
    if not (model.is_least_squares and method.cov == "homoskedastic"):
        return None
    n = model.n_rows
    criterion = FirstStepCriterion(model.linearize())
    df = criterion.changing_rank(sample_splits(splits))
    drop = criterion.path(0, n, splits) * (df > 0)
    if restricted:  # the residuals have unit mean square
        return Path.without_fits(drop * (n - model.n_params) / n, df)
    return Path.without_fits(drop * (n - model.n_params - df) / np.maximum(n - drop, 1e-13 * n), df)
