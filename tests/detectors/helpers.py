"""Data and slow literal formulas shared by the detector's tests."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from sklearn_breaks import GMMRegressor

IV = {"endog": ["x"], "instruments": ["z1", "z2", "z3", "z4"]}


def iv_model(**options):
    return GMMRegressor(**IV, **options)


def iv_arrays(X):
    """Return the regressors and the instruments of `make_iv_breaks`, each with a constant."""
    ones = np.ones((len(X), 1))
    return np.hstack([ones, X[["x"]]]), np.hstack([ones, X[IV["instruments"]]])


def regression(n=120, breaks=(60,), noise=0.1, seed=0):
    """Return X, y and each row's regime, for a level and a slope that flip at each break."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    regimes = np.searchsorted(breaks, np.arange(n), side="right")
    sign = np.where(regimes % 2, -1.0, 1.0)
    y = 5 * sign + 2 * sign * X["a"] + X["b"] + noise * rng.normal(size=n)
    return X, y.rename("y"), regimes


def partitions(n, size, n_breaks):
    for breaks in combinations(range(size, n - size + 1), n_breaks):
        edges = (0, *breaks, n)
        if min(np.diff(edges)) >= size:
            yield edges


def literal_difference(x, z, y, edges, changing=None):
    """Return the fall in the first-step criterion when the `changing` columns may break."""
    changing = np.ones(x.shape[1], dtype=bool) if changing is None else np.asarray(changing)
    common, free, targets = [], [], []
    for i, (start, stop) in enumerate(pairwise(edges)):
        left, sizes, _ = np.linalg.svd(z[start:stop], full_matrices=False)
        basis = left[:, sizes > 1e-9].T
        projected = basis @ x[start:stop]
        own = np.kron(np.eye(len(edges) - 1)[i], projected[:, changing])
        common.append(projected)
        free.append(np.hstack([own, projected[:, ~changing]]))
        targets.append(basis @ np.asarray(y)[start:stop])
    target = np.concatenate(targets)

    def minimum(blocks):
        design = np.vstack(blocks)
        return np.sum((target - design @ np.linalg.lstsq(design, target, rcond=1e-9)[0]) ** 2)

    return minimum(common) - minimum(free)


def brute_force(x, z, y, size, n_breaks, changing=None):
    options = partitions(len(y), size, n_breaks)
    return list(max(options, key=lambda edges: literal_difference(x, z, y, edges, changing))[1:-1])
