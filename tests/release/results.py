"""The public attributes of fitted objects and results, and the columns of their tables.

To pin a release, run this file with that release installed:

    python tests/release/results.py > tests/release/results-0.2.0.json
"""

import json

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import sklearn_breaks as sb
from sklearn_breaks.datasets import make_iv_breaks

IV = {"endog": ["x"], "instruments": ["z1", "z2", "z3", "z4"]}


def mean_and_variance(theta, X, y):
    return np.hstack([X - theta, (X - theta) ** 2 - theta])


def fitted_objects():
    rng = np.random.default_rng(0)
    X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    model = sb.GMMRegressor(**IV)
    counts = rng.poisson(3.0, size=(300, 1))
    step = rng.normal(size=400) + 5.0 * (np.arange(400) >= 300)
    noise = rng.normal(size=(400, 1))
    labels = (noise[:, 0] + rng.logistic(size=400)) > 0
    panel = pd.DataFrame({"store": np.tile(np.arange(4), 100), "day": np.arange(400) // 4})
    panel["sales"] = step
    return {
        "BreakDetector": sb.BreakDetector(model).fit(X, y),
        "BreakDetector of a panel": sb.BreakDetector(unit="store", time="day").fit(panel),
        "GroupedBreakDetector": sb.GroupedBreakDetector(by="store").fit(panel[["store", "sales"]]),
        "SegmentedRegressor": sb.SegmentedRegressor(Ridge()).fit(noise, step),
        "SegmentedClassifier": sb.SegmentedClassifier().fit(noise, labels),
        "BreakWeighted": sb.BreakWeighted(Ridge()).fit(noise, step),
        "OnlineMonitor": sb.OnlineMonitor().fit(step[:200]).update(step[200:]),
        "DriftMonitor": sb.DriftMonitor().fit(noise[:200], step[:200]),
        "GMMRegressor": sb.GMMRegressor(**IV).fit(X, y),
        "GELRegressor": sb.GELRegressor(**IV).fit(X, y),
        "GMM": sb.GMM(mean_and_variance, [1.0]).fit(counts),
        "GEL": sb.GEL(mean_and_variance, [1.0]).fit(counts),
        "stability_test": sb.stability_test(model, X, y),
        "sowell_test": sb.sowell_test(model, X, y),
        "diagnose": sb.diagnose(model, X, y),
        "multiple_break_test": sb.multiple_break_test(model, X, y, max_breaks=2),
        "end_of_sample_test": sb.end_of_sample_test(model, X, y, window=3),
    }


def describe(found):
    """Return the columns of each attribute that is a table, and None for any other attribute."""
    described = {}
    for name in dir(found):
        value = None if name.startswith("_") else getattr(found, name, None)
        if value is not None and not callable(value):
            is_table = isinstance(value, pd.DataFrame)
            described[name] = [str(column) for column in value.columns] if is_table else None
    return described


def public_results():
    return {name: describe(found) for name, found in fitted_objects().items()}


if __name__ == "__main__":
    print(json.dumps(public_results(), indent=1))
