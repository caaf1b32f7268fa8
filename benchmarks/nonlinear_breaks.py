"""Measure how well breaks in nonlinear models are counted, judged and dated, and at what cost.

    python benchmarks/nonlinear_breaks.py STUDY [--samples N] [--models NAME ...]

STUDY is one of:

- ``count``: the detector's count and `diagnose`'s verdict, with a clear break
- ``stable``: the detector's false breaks
- ``dating``: how often the default dating gives the date of ``dating="exhaustive"``
- ``speed``: the detector's time in single fits and as the rows grow
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from nonlinear_models import MODELS

from sklearn_breaks import GMM, BreakDetector, diagnose


def count(model, n_samples=100, n_rows=500):
    """Return percentages of the samples, the median error in the date, and the median time."""
    first = 3 * n_rows // 5
    estimator = GMM(model.moments, model.start)
    rows = []
    for sample in range(n_samples):
        broken = model.simulate(np.random.default_rng([1, sample]), n_rows, first)
        detector = BreakDetector(estimator)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            row = {
                "seconds": seconds(detector, broken),
                "date error": np.abs(detector.breakpoints_ - first).min(initial=n_rows),
                "one break": detector.n_breaks_ == 1,
                "right verdict": diagnose(estimator, *broken).verdict == "parameter change",
            }
        rows.append(row | {"warned": bool(caught)})
    table = pd.DataFrame(rows)
    shares = 100 * table.select_dtypes(bool).mean()
    return pd.concat([shares, table[["date error", "seconds"]].median()])


def stable(model, n_samples=100, n_rows=500):
    detector = BreakDetector(GMM(model.moments, model.start))
    samples = (model.simulate(np.random.default_rng([4, i]), n_rows) for i in range(n_samples))
    with warnings.catch_warnings(action="ignore"):  # no warning excuses a false break
        found = [detector.fit(*data).n_breaks_ > 0 for data in samples]
    return pd.Series({"false break": 100 * np.mean(found)})


def dating(model, n_samples=100, n_rows=200):
    estimator = GMM(model.moments, model.start)
    gaps = []
    for sample in range(n_samples):
        data = model.simulate(np.random.default_rng([2, sample]), n_rows, 3 * n_rows // 5)
        default, exhaustive = (
            BreakDetector(estimator, n_breaks=1, trim=0.15, dating=each).fit(*data).breakpoints_[0]
            for each in ("difference", "exhaustive")
        )
        gaps.append(abs(default - exhaustive))
    return pd.Series({"same date": 100 * np.mean(np.equal(gaps, 0)), "largest gap": max(gaps)})


def speed(model, n_samples=3, n_rows=3000):
    """Return medians: the detector's time, that in single fits, and its growth with the rows."""
    estimator = GMM(model.moments, model.start)
    rows = []
    for sample in range(n_samples):
        small, large = (
            model.simulate(np.random.default_rng([3, sample]), size, 3 * size // 5)
            for size in (n_rows, 10 * n_rows)
        )
        one_fit = seconds(estimator, small)
        taken = seconds(BreakDetector(estimator), small)
        growth = seconds(BreakDetector(estimator), large) / taken
        rows.append({"seconds": taken, "in fits": taken / one_fit, "ten times the rows": growth})
    return pd.DataFrame(rows).median()


def seconds(estimator, data):
    began = time.process_time()
    estimator.fit(*data)
    return time.process_time() - began


def main():
    studies = {"count": count, "stable": stable, "dating": dating, "speed": speed}
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], argument_default=argparse.SUPPRESS
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", dest="n_samples", type=int)
    parser.add_argument("--rows", dest="n_rows", type=int)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = vars(parser.parse_args())
    study = studies[options.pop("study")]
    for name in options.pop("models"):
        figures = study(MODELS[name], **options)
        print(f"{name}:", ", ".join(f"{label} {value:.3g}" for label, value in figures.items()))


if __name__ == "__main__":
    main()
