"""Size and power of the end-of-sample test, beside Tables I and II of Andrews (2002).

    python benchmarks/replicate_andrews.py                  # every part
    python benchmarks/replicate_andrews.py tables --samples 500

The printed figures are the S_d rows of Cowles Foundation Discussion Paper 1369.
"""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np
from scipy import signal

from sklearn_breaks import GMM, GMMRegressor, ResidualMoments, end_of_sample_test
from sklearn_breaks.exceptions import ShortSampleWarning

INNOVATIONS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "chi-square": lambda rng, shape: rng.chisquare(2, shape) / 2 - 1,
    "t3": lambda rng, shape: rng.standard_t(3, shape) / np.sqrt(3),
    "uniform": lambda rng, shape: rng.uniform(-np.sqrt(3), np.sqrt(3), shape),
}
HISTORIES = (100, 250)
# By (m, rho), in thousandths: n = 100 and n = 250 under each law of INNOVATIONS.
PRINTED_SIZE = {
    (10, 0.0): (46, 52, 56, 55, 58, 55, 43, 48),
    (10, 0.4): (47, 50, 56, 58, 58, 57, 42, 49),
    (10, 0.8): (53, 55, 61, 58, 64, 60, 49, 54),
    (5, 0.0): (47, 52, 49, 56, 50, 55, 40, 45),
    (5, 0.4): (50, 53, 50, 54, 52, 56, 41, 48),
    (5, 0.8): (56, 55, 60, 57, 61, 58, 49, 55),
    (1, 0.0): (48, 48, 53, 53, 53, 49, 34, 39),
    (1, 0.4): (51, 49, 53, 50, 53, 50, 46, 46),
    (1, 0.8): (72, 58, 68, 56, 69, 58, 73, 59),
}
# By (length of the change in the coefficients, m, rho): n = 100 and n = 250, normal law.
PRINTED_POWER = {
    (1.75, 10, 0.0): (0.90, 0.94),
    (1.75, 10, 0.4): (0.85, 0.91),
    (1.75, 10, 0.8): (0.76, 0.87),
    (1.75, 5, 0.0): (0.66, 0.72),
    (1.75, 5, 0.4): (0.61, 0.67),
    (1.75, 5, 0.8): (0.54, 0.63),
    (1.75, 1, 0.0): (0.31, 0.32),
    (1.75, 1, 0.4): (0.31, 0.32),
    (1.75, 1, 0.8): (0.30, 0.30),
    (7, 1, 0.0): (0.77, 0.78),
    (7, 1, 0.4): (0.77, 0.78),
    (7, 1, 0.8): (0.76, 0.76),
}
LAST_COLUMNS = {"trend": np.arange(110), "dummy for the last 25 rows": np.arange(110) >= 85}
MIN_SQUARES = GMMRegressor()


def autoregressions(rng, shape, rho, law="normal"):
    innovations = INNOVATIONS[law](rng, shape)
    innovations[0] /= np.sqrt(1 - rho**2)
    return signal.lfilter([1.0], [1.0, -rho], innovations, axis=0)


def regression(rng, n, m, rho, law="normal", change=0.0, start=None):
    """Draw the design of section 9.1: a constant and four regressors, all AR(1) like the error."""
    series = autoregressions(rng, (n + m, 5), rho, law)
    X, y = series[:, :4], series[:, 4]
    window = slice(n, None) if start is None else slice(start, start + m)
    y[window] += change / np.sqrt(5) * (1 + X[window].sum(1))
    return X, y


def simulate(trial, samples, *cell):
    """Return a trial's p-values, from a random stream that belongs to the cell."""
    rng = np.random.default_rng(zlib.crc32(repr((trial.__name__, cell)).encode()))
    return np.array([trial(rng, *cell) for _ in range(samples)])


def least_squares(rng, n, m, rho, law="normal", change=0.0):
    X, y = regression(rng, n, m, rho, law, change)
    return end_of_sample_test(MIN_SQUARES, X, y, window=m).pvalue


def size_corrected(null, alternative):
    """Return the power at the level whose true size is nearest to 5%, as in section 9.1."""
    level = min(np.unique(null), key=lambda level: abs(np.mean(null <= level) - 0.05))
    return np.mean(alternative <= level)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def rates(pvalues):
    return [f"{rate:.3f}" for rate in np.atleast_1d(np.mean(pvalues <= 0.05, axis=0))]


def tables(samples=5000):
    columns = [(law, n) for law in INNOVATIONS for n in HISTORIES]
    header("Table I: size (printed)", "m", "rho", *(f"{law}, {n}" for law, n in columns))
    nulls, gaps = {}, []
    for (m, rho), printed in PRINTED_SIZE.items():
        cells = []
        for (law, n), thousandths in zip(columns, printed, strict=True):
            nulls[n, m, rho, law] = null = simulate(least_squares, samples, n, m, rho, law)
            gaps.append(np.mean(null <= 0.05) - thousandths / 1000)
            cells.append(f"{rates(null)[0]} ({thousandths / 1000:.3f})")
        row(m, rho, *cells)
    print(f"\nLargest gap {np.abs(gaps).max():.4f}, mean gap {np.mean(gaps):.4f}")

    header("Table II: size-corrected power (printed)", "change", "m", "rho", *HISTORIES)
    gaps = []
    for (change, m, rho), printed in PRINTED_POWER.items():
        cells = []
        for n, expected in zip(HISTORIES, printed, strict=True):
            broken = simulate(least_squares, samples, n, m, rho, "normal", change)
            power = size_corrected(nulls[n, m, rho, "normal"], broken)
            gaps.append(power - expected)
            cells.append(f"{power:.3f} ({expected:.2f})")
        row(change, m, rho, *cells)
    print(f"\nLargest gap {np.abs(gaps).max():.4f}, mean gap {np.mean(gaps):.4f}")


def instrumented(rng, n, m):
    """One endogenous regressor, three instruments, and AR(0.4) heteroskedastic errors."""
    series = autoregressions(rng, (n + m, 5), 0.4)
    z, error = series[:, :3], series[:, 3] * np.sqrt(0.5 + series[:, 0] ** 2 / 2)
    x = z.sum(1) / 2 + error / 2 + series[:, 4]
    model = GMMRegressor(endog=[0], instruments=[1, 2, 3])
    return end_of_sample_test(model, np.column_stack([x, z]), 1 + x + error, window=m).pvalue


def count_residual(theta, X, y):
    return y - np.exp(X[:, :2] @ theta)


def poisson_score(theta, X, y):
    return X[:, :2] * count_residual(theta, X, y)[:, None]


COUNT_MODELS = {
    "two-step GMM": GMM(ResidualMoments(count_residual, lambda theta, X, y: X), [1.0, 0.5]),
    "likelihood scores": GMM(poisson_score, [1.0, 0.5]),
}


def counts(rng, n, m, model):
    """Poisson counts with mean exp(1 + x / 2); GMM's instruments are 1, x and x squared."""
    x = autoregressions(rng, n + m, 0.4, "uniform")
    X, y = np.column_stack([np.ones(n + m), x, x**2]), rng.poisson(np.exp(1 + x / 2))
    return end_of_sample_test(COUNT_MODELS[model], X, y, window=m).pvalue


def other_models(samples=5000):
    header("Size with instruments and in nonlinear models", "model", "n", "m", "samples", "size")
    for m in (10, 3, 1):
        row("2SLS", 100, m, samples, *rates(simulate(instrumented, samples, 100, m)))
    few = max(samples // 5, 1)  # each of these samples takes a hundred nonlinear fits
    for model, m in (("two-step GMM", 5), ("likelihood scores", 5), ("likelihood scores", 1)):
        row(model, 100, m, few, *rates(simulate(counts, few, 100, m, model)))


def middle(rng, rho, change):
    """Test rows 50 to 59 of 110 in place, and swapped with the last ten as in section 6."""
    X, y = regression(rng, 100, 10, rho, change=change, start=50)
    swapped = np.r_[:50, 100:110, 60:100, 50:60]
    test = partial(end_of_sample_test, MIN_SQUARES, window=10)
    return test(X, y, start=50).pvalue, test(X[swapped], y[swapped]).pvalue


def own_weight_pvalue(X, y, m):
    """Return the p-value of S_b for least squares under the weight of equation 5.6."""
    x, n = np.column_stack([np.ones(len(X)), X]), len(X) - m
    rows = np.arange(n - m + 1)[:, None] + np.arange(m)
    out = rows[:, : (m + 1) // 2]
    kept = x[:n].T @ x[:n] - x[out].mT @ x[out], x[:n].T @ y[:n, None] - x[out].mT @ y[out, None]
    betas = np.vstack([np.linalg.solve(*kept)[..., 0], np.linalg.lstsq(x, y)[0]])
    rows = np.vstack([rows, np.arange(n, n + m)])
    moments = x[rows] * (y[rows, None] - x[rows] @ betas[..., None])
    sums = moments.sum(1)[..., None]
    values = (sums.mT @ np.linalg.pinv(moments.mT @ moments, 1e-10) @ sums).ravel()
    return np.mean(values[-1] <= values[:-1])


def weights(rng, change, last_column):
    """Test least squares as a plain function, under equation 5.6, and with its residuals."""
    X, y = regression(rng, 100, 10, 0.0, change=change)
    X[:, -1] = LAST_COLUMNS.get(last_column, X[:, -1])
    plain = GMM(lambda theta, X, y: X * (y - X @ theta)[:, None], np.zeros(5))
    return (
        end_of_sample_test(plain, np.column_stack([np.ones(110), X]), y, window=10).pvalue,
        own_weight_pvalue(X, y, 10),
        end_of_sample_test(MIN_SQUARES, X, y, window=10).pvalue,
    )


def middle_windows(samples=2000):
    header("Rejections for a window in the middle", "rho", "change", "in place", "swapped")
    for rho in (0.0, 0.8):
        for change in (0.0, 1.75):
            row(rho, change, *rates(simulate(middle, samples, rho, change)))


def plain_moments(samples=1000):
    columns = "change", "last regressor", "whole-sample weight", "equation 5.6", "residual form"
    header("Rejections for plain moments", *columns)
    cells = [(change, "stationary") for change in (0.0, 1.75, 1000.0)]
    for cell in cells + [(0.0, name) for name in LAST_COLUMNS]:
        row(*cell, *rates(simulate(weights, samples, *cell)))


def long_windows(samples=2000):
    header("Size of long windows, rho = 0.4", "n", "m", "size")
    for n, m in ((100, 20), (100, 33), (100, 50), (100, 75), (400, 80), (400, 133), (400, 200)):
        with warnings.catch_warnings(action="ignore", category=ShortSampleWarning):
            row(n, m, *rates(simulate(least_squares, samples, n, m, 0.4)))


if __name__ == "__main__":
    parts = {
        "tables": tables,
        "other-models": other_models,
        "middle": middle_windows,
        "plain-moments": plain_moments,
        "long-windows": long_windows,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=parts, help="by default, all of them")
    parser.add_argument("--samples", type=int, help="samples in each cell")
    arguments = parser.parse_args()
    for name in [arguments.part] if arguments.part else parts:
        parts[name](*filter(None, [arguments.samples]))
