"""Measure how well breaks in nonlinear models are counted, judged and dated, and at what cost.

    python examples/nonlinear_breaks.py STUDY [--samples N] [--models NAME ...]

STUDY is one of:

- ``count``: the detector's count and `diagnose`'s verdict, with a clear break and with none
- ``dating``: how often the default dating gives the date of ``dating="exhaustive"``
- ``speed``: the detector's time on the logit, in single fits and as the rows grow
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from nonlinear_models import MODELS

from sklearn_breaks import GMM, BreakDetector, diagnose


def count(models, n_samples=100, n_rows=500):
    """Return percentages of the samples, but for the median distance from the true date."""
    first = 3 * n_rows // 5
    rows = []
    for name in models:
        model = MODELS[name]
        estimator = GMM(model.moments, model.start)
        for sample in range(n_samples):
            rng = np.random.default_rng([1, sample])
            broken = model.simulate(rng, n_rows, first)
            stable = model.simulate(rng, n_rows)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = BreakDetector(estimator).fit(*broken).breakpoints_
                row = {
                    "model": name,
                    "one break": len(found) == 1,
                    "right verdict": diagnose(estimator, *broken).verdict == "parameter change",
                    "false break": BreakDetector(estimator).fit(*stable).n_breaks_ > 0,
                    "date error": np.abs(found - first).min(initial=n_rows),
                }
            rows.append(row | {"warned": bool(caught)})
    groups = pd.DataFrame(rows).groupby("model", sort=False)
    return (100 * groups.mean()).assign(**{"date error": groups["date error"].median()})


def dating(models, n_samples=20, n_rows=200):
    rows = []
    for name in models:
        model = MODELS[name]
        estimator = GMM(model.moments, model.start)
        for sample in range(n_samples):
            data = model.simulate(np.random.default_rng([2, sample]), n_rows, 3 * n_rows // 5)
            default, exhaustive = (
                BreakDetector(estimator, n_breaks=1, trim=0.15, dating=each).fit(*data).breakpoints_
                for each in ("difference", "exhaustive")
            )
            rows.append((name, 100.0 * (default[0] == exhaustive[0])))
    return pd.DataFrame(rows, columns=["model", "same date"]).groupby("model", sort=False).mean()


def speed(models, n_samples=3, n_rows=3000):
    model = MODELS["logit"]
    estimator = GMM(model.moments, model.start)
    rows = []
    for size in (n_rows, 10 * n_rows):
        for sample in range(n_samples):
            data = model.simulate(np.random.default_rng([3, sample]), size, 3 * size // 5)
            rows.append((size, seconds(estimator, data), seconds(BreakDetector(estimator), data)))
    table = pd.DataFrame(rows, columns=["rows", "one fit", "detector"]).groupby("rows").median()
    table["in fits"] = table["detector"] / table["one fit"]
    table["growth"] = table["detector"] / table["detector"].iloc[0]
    return table


def seconds(estimator, data):
    began = time.process_time()
    estimator.fit(*data)
    return time.process_time() - began


def main():
    studies = {"count": count, "dating": dating, "speed": speed}
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], argument_default=argparse.SUPPRESS
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", dest="n_samples", type=int)
    parser.add_argument("--rows", dest="n_rows", type=int)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = vars(parser.parse_args())
    print(studies[options.pop("study")](**options).round(3).to_string())


if __name__ == "__main__":
    main()
