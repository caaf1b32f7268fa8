"""Record the answers to a broad seeded set of problems, or compare two such records.

    python benchmarks/record_answers.py FILE.json          # record
    python benchmarks/record_answers.py OLD.json NEW.json  # list the answers that moved

Record before and after a change that should leave results as they are.
"""

import json
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression, Ridge

import sklearn_breaks as sb
from sklearn_breaks.datasets import make_iv_breaks

IV = {"endog": ["x"], "instruments": ["z1", "z2", "z3", "z4"]}
DETECTORS = [
    {},
    {"trim": 0.15},
    {"min_size": 10},
    {"n_breaks": 2},
    {"variance": True},
    {"trend": "auto"},
    {"season": 12},
    {"statistic": "wald"},
    {"criterion": "bic"},
    {"search": "sequential", "trim": 0.15},
    {"search": "binary"},
    {"search": "global"},
]
TESTS = {
    "score": sb.stability_test,
    "lm": partial(sb.stability_test, statistic="lm", functional="exp"),
    "sowell": sb.sowell_test,
    "several": partial(sb.multiple_break_test, max_breaks=2),
    "end": partial(sb.end_of_sample_test, window=3),
}


def poisson(theta, X, y):
    design = np.column_stack([np.ones(len(X)), X])
    return design * (y - np.exp(design @ theta))[:, None]


def models(seed):
    """Return, by name, an estimator, its data and the options that describe them."""
    rng = np.random.default_rng(seed)
    n = 240
    after = np.arange(n) >= 150
    X = rng.normal(size=(n, 2))
    noise = lfilter([1], [1, -0.5], rng.normal(size=n))
    y = X[:, 0] * (1 + 2 * after) + noise
    iv = make_iv_breaks("two-equal", n, random_state=seed)[:2]

    def panel(n_units, n_periods):
        time = np.arange(n_periods).repeat(n_units)
        unit = np.tile(np.arange(n_units), n_periods)
        x = rng.normal(size=len(time))
        target = x * (1 + (time >= n_periods // 2)) + unit % 3 + rng.normal(size=len(time))
        frame = pd.DataFrame({"t": time, "id": unit, "x": x})
        return None, (frame, target), {"time": "t", "unit": "id"}

    return {
        "series": (None, (noise + 3 * after,), {}),
        "several series": (None, (X + 2 * after[:, None],), {}),
        "regression": (None, (X, y), {}),
        "instruments": (sb.GMMRegressor(**IV), iv, {}),
        "counts": (sb.GMM(poisson, [0.0] * 3), (X, rng.poisson(np.exp(X[:, 0] / 2 + after))), {}),
        "ridge": (Ridge(), (X, y), {}),
        "classifier": (LogisticRegression(), (X, y > 3 * after), {}),
        "long panel": panel(6, 80),
        "short panel": panel(50, 16),
    }


def detect(estimator, data, options):
    detector = sb.BreakDetector(estimator, **options).fit(*data)
    return [
        detector.breakpoints_,
        np.log(detector.pvalues_ + 1e-300),
        detector.confidence_intervals(),
    ]


def run_test(test, estimator, data):
    result = test(estimator, *data)
    return [result.statistic, result.pvalue]


def monitor(estimator, data):
    history, rest = zip(*((part[:100], part[100:]) for part in data), strict=True)
    online = sb.OnlineMonitor(estimator).fit(*history).update(*rest)
    batch = sb.DriftMonitor(estimator).fit(*history).test(*rest)
    return [online.alarm_position_ or -1, np.log(online.evidence_), batch.statistic]


def problems(n_seeds=2):
    for seed in range(n_seeds):
        for (name, (estimator, data, known)), options in product(models(seed).items(), DETECTORS):
            yield f"{name}, {options}, {seed}", partial(detect, estimator, data, known | options)
        for name, (estimator, data, known) in models(seed).items():
            if not known:
                yield f"{name}, monitors, {seed}", partial(monitor, estimator, data)
                for label, test in TESTS.items():
                    yield f"{name}, {label}, {seed}", partial(run_test, test, estimator, data)


def answer(solve):
    """Return the figures to six digits, or the error, and the number of warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            figures = [f"{value:.6g}" for part in solve() for value in np.ravel(part)]
        except (TypeError, ValueError) as error:
            figures = [type(error).__name__]
    return " ".join([*figures, f"({len(caught)} warnings)"])


def compare(old, new):
    moved = [name for name in old if old[name] != new.get(name)]
    for name in moved:
        print(f"{name}\n  {old[name]}\n  {new.get(name)}")
    print(f"{len(moved)} of {len(old)} answers moved")


if __name__ == "__main__":
    files = [Path(name) for name in sys.argv[1:]]
    if len(files) == 1:
        answers = {name: answer(solve) for name, solve in problems()}
        files[0].write_text(json.dumps(answers, indent=1))
    else:
        compare(*(json.loads(file.read_text()) for file in files))
