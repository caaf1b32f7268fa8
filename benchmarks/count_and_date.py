"""How often the default detector counts and dates breaks correctly, in simulation.

    python benchmarks/count_and_date.py [--samples 1000] [--n-jobs 2]

The designs are those of Augustine-Ohwo (2015, chapter 5); see `make_iv_breaks`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sklearn_breaks import BreakDetector, GMMRegressor
from sklearn_breaks.datasets import make_iv_breaks

MODEL = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
STABLE_FIRST_STAGE = ["no-break", "one-break", "two-unequal", "two-equal", "three-breaks"]
UNSTABLE_FIRST_STAGE = ["first-stage-only", "coincidental", "separate"]
CASES = {design: (design, {}) for design in STABLE_FIRST_STAGE + UNSTABLE_FIRST_STAGE} | {
    "no-break, heteroskedastic": ("no-break", {"heteroskedastic": True}),
    "no-break, AR(0.5)": ("no-break", {"autocorrelation": 0.5}),
    "no-break, AR(0.8)": ("no-break", {"autocorrelation": 0.8}),
    "two-equal, AR(0.5)": ("two-equal", {"autocorrelation": 0.5}),
}


def samples(design, n_rows, n_samples, **options):
    for seed in range(n_samples):
        # Seeds differ between designs, so that their rows of the table are independent.
        state = np.random.RandomState([seed, n_rows, *design.encode()])
        yield make_iv_breaks(design, n_rows, random_state=state, **options)


def count_and_date(design, n_rows, n_samples, options):
    warnings.simplefilter("ignore")  # weak instruments in a short regime are expected here
    right, errors = 0, []
    for X, y, truth in samples(design, n_rows, n_samples, **options):
        found = BreakDetector(MODEL).fit(X, y).breakpoints_
        if len(found) == len(truth):
            right += 1
            errors.extend(np.abs(found - truth))
    return 100 * right / n_samples, np.mean(errors) if errors else np.nan


def cover(design, break_scale, n_samples):
    warnings.simplefilter("ignore")
    covered, widths = [], []
    for X, y, truth in samples(design, 300, n_samples, break_scale=break_scale):
        low, high = BreakDetector(MODEL, n_breaks=len(truth)).fit(X, y).confidence_intervals().T
        covered.append((low <= truth) & (truth <= high))
        widths.append(high - low + 1)
    return 100 * np.mean(covered, axis=0).min(), np.median(widths)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=None)
    args = parser.parse_args()
    run = Parallel(args.n_jobs)

    tables = {}
    for n_rows in (140, 300):
        task = delayed(count_and_date)
        rows = run(task(design, n_rows, args.samples, more) for design, more in CASES.values())
        columns = ["right count, %", "mean error, rows"]
        tables[f"T = {n_rows}"] = pd.DataFrame(rows, index=list(CASES), columns=columns)
    print(pd.concat(tables, axis=1).round(2).to_string(na_rep=""))

    cases = pd.MultiIndex.from_product([STABLE_FIRST_STAGE[1:4], [1.0, 0.5]])
    rows = run(delayed(cover)(design, scale, args.samples) for design, scale in cases)
    columns = ["coverage of the worst break, %", "median width, rows"]
    print("\n95% intervals at T = 300, by design and size of the breaks")
    print(pd.DataFrame(rows, index=cases, columns=columns).round(1).to_string())


if __name__ == "__main__":
    main()
