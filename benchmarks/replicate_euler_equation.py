"""Estimate and test the consumption Euler equation of Hansen and Singleton (1982).

    python benchmarks/replicate_euler_equation.py path/to/euler_hall2005.csv

The file holds Hall's (2005) monthly data, which ship with gretl: `month`, the growth of
consumption `consrat`, and the real return on the equally weighted NYSE index `ewr`.
"""

import argparse

import numpy as np
import pandas as pd

from sklearn_breaks import GEL, GMM, stability_test

START = {"alpha": 0.5, "delta": 0.5}
# Iterated GMM in the gretl user's guide, after Hall's table 3.7.
PUBLISHED = [-0.3443, 2.214, 0.991566, 0.00423, 11.8103]


def read(path):
    """Return consumption growth and the return, then two lags of each."""
    data = pd.read_csv(path)
    series = data[["consrat", "ewr"]].set_axis(pd.PeriodIndex(data["month"], freq="M"))
    return series.shift([0, 1, 2]).dropna()


def euler(theta, X, y):
    """The pricing error, times a constant and what was known a month earlier."""
    alpha, delta = theta
    error = delta * X[:, 1] * X[:, 0] ** (alpha - 1) - 1
    return np.column_stack([np.ones(len(X)), X[:, 2:]]) * error[:, None]


def figures(model):
    pairs = np.column_stack([model.params_, model.std_errors_])
    return [*pairs.ravel(), model.j_test_.statistic]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the file euler_hall2005.csv")
    X = read(parser.parse_args().path)

    models = {"iterated GMM": GMM(euler, START, method="iterated")}
    for name in ("el", "et", "etel", "cue"):
        models[name.upper()] = GEL(euler, START, divergence=name)
    models["smoothed EL"] = GEL(euler, START, smoothing="bartlett")
    rows = {"published": PUBLISHED} | {name: figures(m.fit(X)) for name, m in models.items()}
    table = pd.DataFrame(rows, index=["alpha", "s.e.", "delta", "s.e.", "J"]).T
    print(f"Estimates from {len(X)} months\n{table.to_string(float_format='{:.6f}'.format)}")

    tests = {}
    for name, statistic in (("iterated GMM", "auto"), ("ET", "lr")):
        for hypothesis in ("parameters", "overidentifying"):
            found = stability_test(models[name], X, hypothesis=hypothesis, statistic=statistic)
            tests[name, hypothesis] = found.statistic, found.pvalue, X.index[found.breakpoint]
    table = pd.DataFrame(tests, index=["sup statistic", "p-value", "peak"]).T.infer_objects()
    print(f"\nTests of stability\n{table.to_string(float_format='{:.3f}'.format)}")


if __name__ == "__main__":
    main()
