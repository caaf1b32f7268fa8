"""Replicate the example in section 3 of Sowell (1996).

    python benchmarks/replicate_sowell.py [--samples 10000]

The errors of an AR(1) are correlated with both instruments, with a sign that flips half way.
"""

import argparse

import numpy as np
import pandas as pd
from stability_designs import COLUMNS, lagged

from sklearn_breaks import GMMRegressor, sowell_test

N_ROWS, PRINTED_SAMPLES = 200, 10_000
# Percent rejected at the 10% and 5% levels.
PRINTED = {"J": (11.83, 6.06), "L_A": (30.73, 20.75), "L_B": (35.33, 23.23)}


def simulate(n_samples, rng):
    series = rng.standard_normal((N_ROWS + 2, n_samples))
    series[:2] /= np.sqrt(1 - 0.1**2)
    for t in range(2, N_ROWS + 2):
        drift = (1 if t - 1 <= N_ROWS / 2 else -1) / np.sqrt(N_ROWS)
        series[t] += (0.1 + drift) * series[t - 1] + 3 * drift * series[t - 2]
    return series.T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=PRINTED_SAMPLES)
    n_samples = parser.parse_args().samples
    model, found = GMMRegressor(**COLUMNS), []
    for series in simulate(n_samples, np.random.default_rng(0)):
        X, y = lagged(series, N_ROWS, 1)
        tests = [
            model.fit(X, y).j_test_,
            sowell_test(model, X, y),
            sowell_test(model, X, y, hypothesis="overidentifying"),
        ]
        found.append([*(test.pvalue for test in tests), model.params_[0]])
    *pvalues, estimates = np.transpose(found)
    rows = []
    for (name, printed), values in zip(PRINTED.items(), pvalues, strict=True):
        for level, theirs in zip((0.1, 0.05), printed, strict=True):
            ours = 100 * np.mean(values < level)
            error = np.sqrt(theirs * (100 - theirs) * (1 / n_samples + 1 / PRINTED_SAMPLES))
            rows.append((name, level, ours, theirs, (ours - theirs) / error))
    columns = ["test", "level", "ours", "printed", "gap in standard errors"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))
    print(f"Estimates: mean {estimates.mean():.4f} (printed 0.1195), ", end="")
    print(f"variance {estimates.var():.4f} (printed, as a standard deviation, 0.0060)")


if __name__ == "__main__":
    main()
