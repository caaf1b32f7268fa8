"""Replicate tables 1-3 of Hall, Li, Orme and Sinko (2015) at T = 200 and 400.

    python benchmarks/replicate_hall_li_orme_sinko.py [--samples 500] [--save FILE.csv]

The paper compares the statistic over every row with the limit law's critical value. To save
time the candidates here are the hundredths of the sample, and the sup tests' critical values
are lowered so that, in the limit, they reject as often as the paper's rule does.

``--unscaled`` undoes two choices that make our tests free of the moments' units: GEL's bandwidth
then comes from the raw moments, by the paper's equation (24), and GMM starts from the identity.
"""

import argparse
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from stability_designs import (
    COLUMNS,
    ESTIMATORS,
    FUNCTIONALS,
    HALL_LI_ORME_SINKO,
    KERNEL,
    hall_li_orme_sinko,
    read,
    scan_once,
)

from sklearn_breaks import GMMRegressor, distributions
from sklearn_breaks._gmm.covariance.kernels import KERNELS, choose_bandwidth
from sklearn_breaks._stability.functional import Functional
from sklearn_breaks._stability.statistics.base import HYPOTHESES

TRIM, GRID, PRINTED_SAMPLES = 0.2, 100, 1000
CELL = ["design", "estimator", "T", "hypothesis", "functional", "statistic"]


def statistics_of(estimator):
    return ["wald"] if estimator == "GMMk" else ["lr", "wald", "lm"]


def printed_tables():
    rows = []
    for line in Path(__file__).with_name("hall_li_orme_sinko_tables.txt").read_text().splitlines():
        if not line.startswith("#"):
            design, estimator, n_rows, *counts = line.split()
            tests = product(HYPOTHESES, FUNCTIONALS, statistics_of(estimator))
            for test, count in zip(tests, counts, strict=True):
                rows.append((design, estimator, int(n_rows), *test, int(count) / PRINTED_SAMPLES))
    return pd.DataFrame(rows, columns=[*CELL, "printed"])


@cache
def critical_value(functional, df, extra_df, n_rows):
    law = getattr(distributions, f"{functional}_wald")
    limit = law(df, TRIM, extra_df=extra_df).isf(0.05)
    if functional != "sup":
        return limit
    level = law(df, TRIM, n_samples=n_rows, extra_df=extra_df).sf(limit)
    return law(df, TRIM, n_samples=GRID, extra_df=extra_df).isf(level)


def read_unscaled(estimator, X, y):
    if isinstance(estimator, GMMRegressor):
        study = read(estimator, X, y)
        return replace(study, method=replace(study.method, first_weight=np.eye(2)))
    errors = y - GMMRegressor(**COLUMNS).fit(X, y).predict(X)
    bandwidth = choose_bandwidth(X[:, 1:].T * errors, KERNELS[KERNEL], "andrews")
    return read(clone(estimator).set_params(bandwidth=bandwidth), X, y)


def simulate(design, name, n_rows, n_samples, unscaled):
    """Return one row a test, with its rejection rate and the share of failed candidates."""
    splits = np.arange(round(TRIM * GRID), round((1 - TRIM) * GRID) + 1) * n_rows // GRID
    rows = []
    for sample in range(n_samples):
        X, y = hall_li_orme_sinko(design, n_rows, np.random.default_rng([n_rows, sample]))
        study = (read_unscaled if unscaled else read)(ESTIMATORS[name], X, y)
        for (hypothesis, statistic), path in scan_once(study, splits, statistics_of(name)).items():
            for functional in FUNCTIONALS:
                value = Functional(functional)(path.values)
                rejects = value > critical_value(functional, path.df, path.extra_df, n_rows)
                cell = design, name, n_rows, hypothesis, functional, statistic
                rows.append((*cell, rejects, np.mean(path.status > 0)))
    return pd.DataFrame(rows, columns=[*CELL, "ours", "failed"]).groupby(CELL).mean().reset_index()


def compare(ours, n_samples):
    """Add the printed rates, and the gap in standard errors of the difference."""
    table = printed_tables().merge(ours)
    pooled = np.average(table[["ours", "printed"]], axis=1, weights=[n_samples, PRINTED_SAMPLES])
    error = np.sqrt(pooled * (1 - pooled) * (1 / n_samples + 1 / PRINTED_SAMPLES))
    return table.assign(gap=(table.ours - table.printed) / np.maximum(error, 1e-12))


def report(table):
    table["within"] = table.gap.abs() <= 3
    pairs = [f"{100 * row.ours:.1f} ({100 * row.printed:.1f})" for row in table.itertuples()]
    table["rate"] = pairs + np.where(table.within, "", " *").astype(object)
    for design, part in table.groupby("design"):
        print(f"\n{design}: percent rejected, ours (printed); * is over three standard errors")
        print(part.set_index(CELL[1:]).rate.unstack(["estimator", "T"]).fillna("").to_string())
    print("\nCells within three standard errors")
    print(table.groupby(["estimator", "design", "T"]).within.agg(["sum", "size"]).to_string())
    print(f"\n{table.within.sum()} of {len(table)}; {table.failed.mean():.2%} of fits failed")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--estimators", nargs="+", default=["GMMk", "EL", "ETk", "ELk"])
    parser.add_argument("--designs", nargs="+", default=list(HALL_LI_ORME_SINKO))
    parser.add_argument("--rows", nargs="+", type=int, default=[200, 400])
    parser.add_argument("--unscaled", action="store_true")
    parser.add_argument("--save", type=Path, help="a CSV file for every cell")
    options = parser.parse_args()
    parts = []
    for n_rows, name, design in product(options.rows, options.estimators, options.designs):
        parts.append(simulate(design, name, n_rows, options.samples, options.unscaled))
        table = compare(pd.concat(parts), options.samples)
        if options.save:
            table.to_csv(options.save, index=False)
    report(table)


if __name__ == "__main__":
    main()
