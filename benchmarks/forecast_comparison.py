"""Rolling-origin backtests of `BreakWeighted`, against forgetting at a fixed rate.

Usage: python benchmarks/forecast_comparison.py DATA_FOLDER [linear|boosted] [origins] [pattern]

The origins are a count, or a year such as 2020 for one every two weeks of it.

At each origin every model, the search for breaks included, is fitted to the past alone. The
figures are root mean squared errors, of the probability for a classifier, over the plain model's.
The smaller series need statsmodels and river.
"""

import re
import sys
import warnings

import numpy as np
import pandas as pd
from backtest_data import Problem, load_other_problems, load_problems
from sklearn.base import is_classifier
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_breaks import BreakWeighted

SPANS = [14, 56, 182, 730]  # in days: of the rolling windows, and the weights' half-lives
FIRST_YEAR = 1900
SMALL = {"max_iter": 30, "learning_rate": 0.25, "max_leaf_nodes": 15, "early_stopping": False}


def make_model(family, is_binary):
    if family == "boosted":
        boosted = HistGradientBoostingClassifier if is_binary else HistGradientBoostingRegressor
        return Pipeline([("model", boosted(**SMALL))])
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    categories = make_column_selector(dtype_include="category")
    columns = make_column_transformer((encoder, categories), remainder=StandardScaler())
    return Pipeline(
        [("columns", columns), ("model", LogisticRegression() if is_binary else Ridge())]
    )


def forecasts(model, problem, origin):
    """Return each method's predictions of the rows after `origin`."""
    X = problem.X.iloc[:origin]
    y = problem.y.iloc[:origin]
    future = problem.X.iloc[origin : origin + problem.horizon]

    def predict(fitted):
        return (
            fitted.predict_proba(future)[:, 1] if is_classifier(model) else fitted.predict(future)
        )

    found = {"plain": predict(model.fit(X, y))}
    for span in SPANS:
        rows = span * problem.day
        found[f"window {span}"] = predict(model.fit(X.iloc[-rows:], y.iloc[-rows:]))
        weights = 0.5 ** (np.arange(origin)[::-1] / rows)
        found[f"half-life {span}"] = predict(model.fit(X, y, model__sample_weight=weights))
    found["BreakWeighted"] = predict(BreakWeighted(model).fit(X, y))
    return pd.DataFrame(found, index=future.index)


def origins_of(problem, count):
    """Spread the origins evenly over the last three quarters of the data, or over a year."""
    n = len(problem.y)
    if count >= FIRST_YEAR:
        in_year = np.flatnonzero(problem.y.index.year == count)
        return in_year[in_year >= 2 * problem.horizon][:: 14 * problem.day]
    return np.linspace(n // 4, n - problem.horizon, count).astype(int)


def compare(errors):
    rmse = np.sqrt((errors**2).mean())
    ratios = rmse / rmse["plain"]
    fixed = ratios.drop("BreakWeighted")
    ours = ratios["BreakWeighted"]
    return (
        f"best {fixed.min():.3f} ({fixed.idxmin()}), BreakWeighted {ours:.3f}, "
        f"{ours / fixed.min() - 1:+.1%}"
    )


def backtest(model, problem, n_origins):
    origins = origins_of(problem, n_origins)
    predicted = pd.concat([forecasts(model, problem, origin) for origin in origins])
    observed = [problem.y.iloc[origin : origin + problem.horizon] for origin in origins]
    return predicted.sub(np.concatenate(observed), axis=0)


def stable_problem(seed=0, n_rows=4000):
    """Return a nonlinear truth that never breaks, with AR(0.5) noise and an input that moves."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 4))).add_prefix("x")
    X.iloc[n_rows // 2 :, 0] += 0.5
    noise = pd.Series(rng.normal(size=n_rows)).ewm(alpha=0.5).mean()
    return Problem(X, np.sin(2 * X["x0"]) + X["x1"] ** 2 + X["x2"] + noise, horizon=100, day=1)


if __name__ == "__main__":
    family = sys.argv[2] if len(sys.argv) > 2 else "linear"
    n_origins = int(sys.argv[3]) if len(sys.argv) > 3 else 12
    wanted = sys.argv[4] if len(sys.argv) > 4 else ""
    warnings.simplefilter("ignore")
    problems = load_problems(sys.argv[1]) | {"no break": stable_problem()}
    try:
        problems |= load_other_problems()
    except ImportError:
        print("Install statsmodels and river for the smaller series.")
    for name, problem in problems.items():
        if re.search(wanted, name):
            model = make_model(family, problem.y.nunique() == 2)
            print(f"{name:18}", compare(backtest(model, problem, n_origins)), flush=True)
