"""What Wald and LR statistics reduce to in least squares with one error variance."""

import numpy as np

from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._stability.refits import Path, Scan


def chow_path(scan: Scan, restricted: bool = False) -> Path | None:
    """Return the drop in the sum of squares over the unrestricted or restricted variance."""
    model = scan.model
    if not (model.is_least_squares and scan.method.cov == "homoskedastic"):
        return None
    n = model.n_rows
    criterion = FirstStepCriterion(model.linearize())
    df = criterion.changing_rank(scan.some_splits)
    drop = criterion.path(0, n, scan.splits) * (df > 0)
    if restricted:  # the residuals have unit mean square
        return scan.path(drop * (n - model.n_params) / n, df)
    return scan.path(drop * (n - model.n_params - df) / np.maximum(n - drop, 1e-13 * n), df)
