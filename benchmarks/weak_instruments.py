"""Coverage of 95% confidence sets with weak instruments, beside that of the usual interval.

    python benchmarks/weak_instruments.py STUDY [--samples N]

There are 300 rows and four instruments, whose first-stage coefficients are all `strength`. The
errors of the two equations have a correlation of 0.9. STUDY is one of:

- ``coverage``: the coefficient of the one endogenous regressor
- ``clusters``: the same, where the rows of a date share half of every column's variance
- ``others``: an exogenous coefficient, and one of two endogenous ones
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal

from sklearn_breaks import GMMRegressor
from sklearn_breaks.exceptions import WeakInstrumentWarning

N_ROWS = 300
INSTRUMENTS = ["z1", "z2", "z3", "z4"]
STRENGTHS = (0.0, 0.05, 0.1, 0.5)
DESIGNS = [
    ("independent", "homoskedastic"),
    ("independent", "robust"),
    ("heteroskedastic", "robust"),
    ("AR(0.5)", "hac"),
]


def simulate(errors, strength, endog, seed):
    """Return X and y. Every coefficient is one, but that of x2, which is zero."""
    draws = np.random.default_rng(seed).standard_normal((8, N_ROWS + 50))
    if errors == "AR(0.5)":  # the instruments too, or the moments would be uncorrelated
        draws = signal.lfilter([0.75**0.5], [1, -0.5], draws)
    dates = None
    if errors.endswith("dates"):
        periods = np.arange(N_ROWS) * int(errors.split()[0]) // N_ROWS
        dates = pd.to_datetime(periods, unit="D")
        draws[:, 50:] = (draws[:, 50:] + draws[:, periods]) / 2**0.5
    *z, w, u, v, v2 = draws[:, 50:]
    scale = np.sqrt(0.2 + 0.8 * z[0] ** 2) if errors == "heteroskedastic" else 1.0
    w = w + 0.5 * z[1]
    x = w + strength * sum(z) + scale * (0.9 * u + 0.19**0.5 * v)
    x2 = strength * (z[0] + z[1] - z[2] - z[3]) + scale * (0.9 * u + 0.19**0.5 * v2)
    endogenous = [x, x2][: len(endog)]
    X = pd.DataFrame(np.column_stack([*endogenous, w, *z]), dates, [*endog, "w", *INSTRUMENTS])
    return X, 1 + x + w + scale * u


def outcome(model, name):
    """Return whether each kind of set covers, whether ours is bounded, and whether we warn."""
    intervals = model.confidence_set(name)
    index = list(model.param_names_).index(name)
    return {
        "usual": abs(model.params_[index] - 1) <= 1.96 * model.std_errors_[index],
        "robust": any(low <= 1 <= high for low, high in intervals),
        "bounded": np.isfinite(intervals).all(),
        "warned": model.first_stage_["effective F"].min() < 10,
    }


def rates(errors, cov, strength, endog, name, n_samples):
    found = []
    for seed in range(n_samples):
        X, y = simulate(errors, strength, endog, seed)
        model = GMMRegressor(endog, INSTRUMENTS, cov=cov).fit(X, y)
        found.append(outcome(model, name))
    return 100 * pd.DataFrame(found).mean()


def coverage(n_samples=500):
    return {
        (errors, cov, strength): rates(errors, cov, strength, ["x"], "x", n_samples)
        for errors, cov in DESIGNS
        for strength in STRENGTHS
    }


def clusters(n_samples=300):
    designs = [("10 dates", "robust"), ("50 dates", "robust"), ("50 dates", "hac")]
    return {design: rates(*design, 0.1, ["x"], "x", n_samples) for design in designs}


def others(n_samples=40):
    cases = {"exogenous": (["x"], "w"), "one of two endogenous": (["x", "x2"], "x")}
    return {
        (case, *design): rates(*design, 0.15, *cases[case], n_samples)
        for case in cases
        for design in (DESIGNS[0], DESIGNS[2])
    }


def main():
    studies = {"coverage": coverage, "clusters": clusters, "others": others}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", WeakInstrumentWarning)
    study = studies[args.study]
    rows = study(args.samples) if args.samples else study()
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    main()
