"""Size and power, at the 5% level, of the stability tests' further options.

    python benchmarks/stability_options.py STUDY [--samples N] [--rows N]

STUDY is one of:

- ``size``: weights over the dates, a finite distance, the LM statistics and each side's O
- ``prior``: the power that weights over the dates gain when right, and lose when wrong
- ``where``: how often `diagnose` blames each side for an invalid instrument

There are 400 rows by default, an intercept, one endogenous regressor and three instruments.
"""

import argparse

import numpy as np
import pandas as pd

from sklearn_breaks import GELRegressor, GMMRegressor, diagnose, sowell_test, stability_test

ROLES = {"endog": [0], "instruments": [1, 2, 3]}
GMM = GMMRegressor(**ROLES)


def simulate(seed, n_rows, shift=0.0, leaks=(0.0, 0.0)):
    """The level shifts 30% of the way in, and the first two instruments' leak changes there."""
    *z, v, e = np.random.default_rng(seed).standard_normal((5, n_rows))
    is_late = np.arange(n_rows) / n_rows >= 0.3
    x = 0.6 * sum(z) + v + 0.5 * e
    leak = np.where(is_late, leaks[1], leaks[0]) * (z[0] - z[1])
    return np.column_stack([x, *z]), x + shift * is_late + leak + e


def bell(center, n_rows):
    return np.exp(-(((np.arange(n_rows) / n_rows - center) / 0.05) ** 2) / 2)


def size(n_samples=500, n_rows=400):
    weighted = {"date_weights": bell(0.3, n_rows)}
    smoothed = GELRegressor(smoothing="truncated", bandwidth=2, **ROLES)
    tests = {
        "exp-LM, distance 1": (stability_test, GMM, {"functional": "exp", "distance": 1}),
        "ave-LM, weights": (stability_test, GMM, {"functional": "ave", **weighted}),
        "exp-LM, both": (stability_test, GMM, {"functional": "exp", "distance": 1, **weighted}),
        "Sowell's E, distance 1": (sowell_test, GMM, {"statistic": "E", "distance": 1}),
        "Sowell's L, weights": (sowell_test, GMM, {"statistic": "L", **weighted}),
        "lm-full, EL": (stability_test, GELRegressor(**ROLES), {"statistic": "lm-full"}),
        "lm-full, smoothed EL": (stability_test, smoothed, {"statistic": "lm-full"}),
        "lm-restricted": (stability_test, GMM, {"statistic": "lm-restricted"}),
        "O before": (stability_test, GMM, {"hypothesis": "overidentifying-before"}),
        "O after": (stability_test, GMM, {"hypothesis": "overidentifying-after"}),
    }
    samples = [simulate(seed, n_rows) for seed in range(n_samples)]
    rates = {}
    for name, (test, model, options) in tests.items():
        default = {"hypothesis": "all"} if test is sowell_test else {"statistic": "lm"}
        pvalues = [test(model, X, y, **default | options).pvalue for X, y in samples]
        rates[name] = np.mean(np.array(pvalues) < 0.05)
    return pd.Series(rates)


def prior(n_samples=200, n_rows=400):
    samples = [simulate(seed, n_rows, shift=0.3) for seed in range(n_samples)]
    rates = {}
    priors = {"equal": None, "right": bell(0.3, n_rows), "wrong": bell(0.7, n_rows)}
    for name, weights in priors.items():
        options = {"statistic": "lm", "functional": "ave", "date_weights": weights}
        rates[name] = np.mean([stability_test(GMM, *s, **options).pvalue < 0.05 for s in samples])
    return pd.Series(rates)


def blamed(diagnosis):
    if diagnosis.verdict != "misspecified" or len(diagnosis.regimes) != 2:
        return "other"
    before, after = diagnosis.regimes["fails"]
    if before == after:
        return "both" if before else "other"
    if "too few to tell" in diagnosis.explanation:
        return "one, the other open"
    return "before only" if before else "after only"


def where(n_samples=50, n_rows=400):
    truths = {"before": (0.4, 0.0), "after": (0.0, 0.4), "both": (0.4, 0.4)}
    rates = {}
    for shift in (2.0, 0.0):
        for truth, leaks in truths.items():
            samples = (simulate(seed, n_rows, shift, leaks) for seed in range(n_samples))
            found = [diagnose(GMM, X, y) for X, y in samples]
            rates[shift, truth] = pd.Series(map(blamed, found)).value_counts(normalize=True)
    return pd.DataFrame(rates).T.fillna(0.0).rename_axis(["shift", "invalid"])


def main():
    studies = {"size": size, "prior": prior, "where": where}
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], argument_default=argparse.SUPPRESS
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", dest="n_samples", type=int)
    parser.add_argument("--rows", dest="n_rows", type=int)
    options = vars(parser.parse_args())
    print((100 * studies[options.pop("study")](**options)).round(1).to_string())


if __name__ == "__main__":
    main()
