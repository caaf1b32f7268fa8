"""Measure the size and power of the stability tests, at the 5% level.

    python benchmarks/stability_size_and_power.py STUDY [--samples N]

STUDY is one of:

- ``size``: every statistic on a large stable sample
- ``power``: Guay and Lamarche's (2007) ten designs
- ``short``: "auto" and the bootstrap on Hall, Li, Orme and Sinko's (2015) DGP2 at T = 200
- ``diagnose``: the verdicts on their DGP2, DGP5 and DGP7 at T = 800
- ``implied-sum``: the mean of the implied probabilities' squared partial sum

``size`` and ``power`` scan a grid of candidates, and use the sup law of that grid. The
implied probabilities' partial sum needs no refits, and is scanned over every row.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from stability_designs import (
    ESTIMATORS,
    FUNCTIONALS,
    GUAY_LAMARCHE,
    HALL_LI_ORME_SINKO,
    guay_lamarche,
    hall_li_orme_sinko,
    read,
    scan_once,
)

from sklearn_breaks import GELRegressor, GMMRegressor, diagnose, sowell_test, stability_test
from sklearn_breaks._stability.functional import Functional
from sklearn_breaks._stability.one_break import OneBreakTest
from sklearn_breaks._stability.refits import Scan
from sklearn_breaks._stability.smoothed import bartlett_factor
from sklearn_breaks._stability.statistics.base import HYPOTHESES
from sklearn_breaks._stability.statistics.implied import IMPLIED

STATISTICS = ["wald", "lm", "lr", "lr-restricted", "implied", "implied-m1", "implied-m2"]
CRITICAL_VALUES = {}  # a study keeps to one grid


def rejections(name, X, y, splits):
    """Yield each test's label and whether it rejects."""
    study = read(ESTIMATORS[name], X, y)
    found = scan_once(study, splits, STATISTICS)
    every_row = np.arange(splits[0], splits[-1] + 1)
    found["all", "implied"] = IMPLIED.path(Scan(study.model, study.method, every_row), "all")
    if name == "GMM":
        for hypothesis in HYPOTHESES:
            test = OneBreakTest(study, hypothesis)
            found[hypothesis, "auto"] = test.run(test.cleaned().model, splits).path
    for ((hypothesis, statistic), path), functional in product(found.items(), FUNCTIONALS):
        reduce = Functional(functional)
        is_implied_sum = (hypothesis, statistic) == ("all", "implied")
        key = is_implied_sum, functional, path.df, path.extra_df
        if key not in CRITICAL_VALUES:
            law = reduce.law(path.df, splits, len(y), path.extra_df)
            if is_implied_sum:
                law = reduce.implied_sum_law(path.df, splits, len(y))
            CRITICAL_VALUES[key] = law.isf(0.05)
        factor = 1.0 if is_implied_sum else bartlett_factor(study.method, splits, len(y))
        rejects = reduce(path.values) > factor * CRITICAL_VALUES[key]
        yield hypothesis, statistic, functional, name, rejects


def sowell_rejections(name, X, y):
    for hypothesis, statistic in product(HYPOTHESES, "LE"):
        result = sowell_test(ESTIMATORS[name], X, y, hypothesis=hypothesis, statistic=statistic)
        yield hypothesis, "sowell", result.functional, name, result.pvalue < 0.05


def percent(rows, labels, across):
    table = pd.DataFrame(rows, columns=[*labels, "hit"]).groupby(labels, sort=False).hit.mean()
    return (100 * table).unstack(across, sort=False).round(1)


def size(n_samples=1000, n_rows=4000, estimators=("EL", "ET", "GMM", "ELk", "GMMk"), at=None):
    """Smoothed estimators get serially correlated moments, and the others uncorrelated ones."""
    splits, rows = np.arange(3, 18) * n_rows // 20, []
    if at is not None:
        splits = np.array([round(at * n_rows)])
    for name, sample in product(estimators, range(n_samples)):
        design = hall_li_orme_sinko if name.endswith("k") else guay_lamarche
        X, y = design("DGP2", n_rows, np.random.default_rng([1, sample]))
        rows += rejections(name, X, y, splits)
        if "GMM" in name:
            rows += sowell_rejections(name, X, y)
    return percent(rows, ["hypothesis", "statistic", "functional", "estimator"], [3, 2])


def power(n_samples=250, n_rows=200, estimators=("EL", "ET", "GMM")):
    splits, rows = np.arange(3, 18) * n_rows // 20, []
    for design, name, sample in product(GUAY_LAMARCHE, estimators, range(n_samples)):
        X, y = guay_lamarche(design, n_rows, np.random.default_rng([2, sample]))
        rows += [(design, *row) for row in rejections(name, X, y, splits)]
    labels = ["design", "hypothesis", "statistic", "functional", "estimator"]
    return percent(rows, labels, "design").sort_index()


def short(n_samples=1000, n_rows=200, estimators=("GMMk",)):
    """With 19 draws, rejecting at p <= 0.05 is rejecting when no draw is as large."""
    tests = [("auto", 0), ("auto", 19), ("wald", 0), ("wald", 19), ("lm", 0), ("lm", 19)]
    rows = []
    for name, sample in product(estimators, range(n_samples)):
        X, y = hall_li_orme_sinko("DGP2", n_rows, np.random.default_rng([3, sample]))
        for statistic, draws in tests:
            options = {"statistic": statistic, "n_bootstrap": draws, "random_state": sample}
            result = stability_test(ESTIMATORS[name], X, y, trim=0.2, **options)
            rows.append((name, statistic, draws, result.pvalue < 0.0501))
    return percent(rows, ["estimator", "statistic", "draws"], "draws")


def verdicts(n_samples=500, n_rows=800, estimators=("GMM",)):
    rows = []
    for name, design, sample in product(estimators, HALL_LI_ORME_SINKO, range(n_samples)):
        X, y = hall_li_orme_sinko(design, n_rows, np.random.default_rng([4, sample]))
        verdict = diagnose(ESTIMATORS[name], X, y).verdict
        rows += [
            (name, design, each, each == verdict)
            for each in ("stable", "parameter change", "misspecified")
        ]
    return percent(rows, ["estimator", "design", "verdict"], "verdict")


def implied_sum(n_samples=2000, n_rows=1000, estimators=("EL", "GMM")):
    """One parameter and three moments, split in the middle."""
    columns = {"endog": [0], "instruments": [1, 2, 3], "fit_intercept": False}
    models = {"EL": GELRegressor(**columns), "GMM": GMMRegressor(**columns)}
    rows = []
    for name, sample in product(estimators, range(n_samples)):
        noise = np.random.default_rng([5, sample]).standard_normal((n_rows, 5))
        X = np.column_stack([noise[:, :4].sum(1), noise[:, :3]])
        options = {"hypothesis": "all", "statistic": "implied", "at": n_rows // 2}
        result = stability_test(models[name], X, X[:, 0] + noise[:, 3:].sum(1), **options)
        rows.append((name, result.statistic, 100.0 * (result.pvalue < 0.05)))
    table = pd.DataFrame(rows, columns=["estimator", "statistic", "rejected"])
    return table.groupby("estimator").agg(["mean", "sem"]).round(3)


def main():
    studies = {"size": size, "power": power, "short": short, "diagnose": verdicts}
    studies["implied-sum"] = implied_sum
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], argument_default=argparse.SUPPRESS
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", dest="n_samples", type=int)
    parser.add_argument("--rows", dest="n_rows", type=int)
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS)
    parser.add_argument("--at", type=float, help="for size: test this one fraction of the sample")
    options = vars(parser.parse_args())
    print(studies[options.pop("study")](**options).to_string(na_rep=""))


if __name__ == "__main__":
    main()
