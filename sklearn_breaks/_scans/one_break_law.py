"""The functionals of a path, and their limit laws under no break."""

import numpy as np
from scipy import special

from sklearn_breaks import distributions
from sklearn_breaks._scans.paths import Path
from sklearn_breaks._typing import Array
from sklearn_breaks.distributions import NullLaw

FUNCTIONALS = ("sup", "ave", "exp")


def reduce_path(values: Array, functional: str) -> float:
    """Return the "sup", "ave" or "exp" of a path, leaving out failed candidates."""
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan
    if functional == "exp":
        return float(special.logsumexp(values / 2) - np.log(len(values)))
    return float(values.max() if functional == "sup" else values.mean())


def shares(splits: Array, n_rows: int) -> tuple[float, float]:
    """Return the shares of the sample before the first split and before the last."""
    return float(splits[0] / n_rows), float(splits[-1] / n_rows)


def limit_law(functional: str, path: Path, splits: Array, n_rows: int) -> NullLaw:
    """Return the law of a path's functional. That of "sup" allows for the grid of splits."""
    df = max(path.df, 1)
    trim = shares(splits, n_rows)
    if functional != "sup":
        family = distributions.ave_wald if functional == "ave" else distributions.exp_wald
        return family(df, trim, extra_df=path.extra_df)
    if len(splits) == 1:
        return distributions.chi2(df + path.extra_df)
    if splits[-1] - splits[0] + 1 == len(splits):
        return distributions.sup_wald(df, trim, n_samples=n_rows, extra_df=path.extra_df)
    # Repeated timestamps thin the grid; widen the range so that it keeps its end points.
    grid = max(round((len(splits) - 1) * n_rows / (splits[-1] - splits[0])), 2)
    first = max(splits[0] * grid // n_rows, 1)
    last = min(first + len(splits) - 1, grid - 1)
    trim = (first / grid, last / grid)
    return distributions.sup_wald(df, trim, n_samples=grid, extra_df=path.extra_df)
