"""Compare one-quarter-ahead forecasts of US series with and without allowing for breaks.

Every step, the search for breaks included, is refitted once a year on the past alone.
"""

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_breaks import GMM, BreakDetector, SegmentedRegressor
from sklearn_breaks.datasets import load_us_macro

SPLITS = TimeSeriesSplit(n_splits=25, test_size=4)
COMMON_PREDICTORS = ["GDP growth", "inflation", "bill rate change"]


def load_targets():
    data = load_us_macro()
    growth = 400 * np.log(data[["realgdp", "realcons", "realinv", "cpi"]]).diff()
    growth.columns = ["GDP growth", "consumption growth", "investment growth", "inflation"]
    changes = data[["unemp", "tbilrate"]].diff()
    changes.columns = ["unemployment change", "bill rate change"]
    return growth.join(changes)


def lagged(targets, name):
    """Return two lags of the target and one of each common predictor, and the target."""
    X = targets[list(dict.fromkeys([name, *COMMON_PREDICTORS]))].shift(1).add_suffix(", lag 1")
    X = X.assign(**{f"{name}, lag 2": targets[name].shift(2)}).dropna()
    return X, targets.loc[X.index, name]


def own_lag(targets, name):
    X = targets[[name]].shift(1).add_suffix(", lag 1").dropna()
    return X, targets.loc[X.index, name]


def scaled(*steps):
    # The scaler must hand on a frame: its dates tell the detector each row's regime.
    return make_pipeline(StandardScaler().set_output(transform="pandas"), *steps)


def forecast(model, X, y):
    """Return the errors on the held-out quarters, and each fold's fitted model."""
    errors, fits = [], []
    for train, test in SPLITS.split(X):
        fits.append(clone(model).fit(X.iloc[train], y.iloc[train]))
        errors.append(y.iloc[test] - fits[-1].predict(X.iloc[test]))
    return pd.concat(errors), fits


def equal_accuracy_pvalue(errors, baseline):
    """Test that the squared errors have the same mean, allowing for serial correlation."""
    gap = (errors**2 - baseline**2).to_frame()
    if np.allclose(gap, 0):
        return np.nan
    mean = GMM(lambda theta, X, y: X - theta, [0.0], cov="hac").fit(gap)
    return mean.summary().tables["Parameters"]["p-value"].iloc[0]


def compare(X, y, detector):
    baseline, _ = forecast(scaled(Ridge()), X, y)
    row = {"Ridge RMSE": np.sqrt(np.mean(baseline**2))}
    rivals = {
        "pipeline": scaled(detector, Ridge()),
        "segmented": scaled(SegmentedRegressor(Ridge(), detector=detector)),
    }
    for name, model in rivals.items():
        errors, fits = forecast(model, X, y)
        row[name] = np.sqrt(np.mean(errors**2)) / row["Ridge RMSE"]
        row[f"p ({name})"] = equal_accuracy_pvalue(errors, baseline)
    # Both rivals run the same search, so they find the same breaks.
    row["folds with breaks"] = sum(fit[1].n_breaks_ > 0 for fit in fits)
    row["last fold's breaks"] = " ".join(map(str, fits[-1][1].break_dates_)) or "none"
    return row


DESIGNS = {
    "Several lags, default detector": (lagged, BreakDetector()),
    "One lag, default detector": (own_lag, BreakDetector()),
    "Several lags, one break imposed": (lagged, BreakDetector(n_breaks=1)),
}

if __name__ == "__main__":
    targets = load_targets()
    print("RMSE relative to Ridge's, over the last 100 quarters (below 1 is better)")
    for title, (predictors, detector) in DESIGNS.items():
        rows = {name: compare(*predictors(targets, name), detector) for name in targets}
        table = pd.DataFrame.from_dict(rows, orient="index")
        print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='-')}")
        for name in ("pipeline", "segmented"):
            print(f"Geometric mean, {name}: {np.exp(np.log(table[name]).mean()):.3f}")
