"""Random combinations of options, models and forms of data, each with one break of 8 sd.

A fit must find the break, refuse with a ValueError that names an option, or warn about its answer.
It is wrong if no break is within two periods of the true one, or if it has more than one other:
a test at 5% adds one now and then.

Usage: python benchmarks/combinations.py [n_draws] [first_seed]
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sklearn_breaks import (
    GMM,
    BreakDetector,
    GELRegressor,
    GMMRegressor,
    LoggedRegressor,
    exceptions,
)

JUMP = 8.0
CLOCKS = {
    "days": lambda n, rng: pd.date_range("2021-01-04", periods=n),
    "sparse days": lambda n, rng: pd.date_range("2021", periods=3 * n)[some(3 * n, n, rng)],
    "stamped days": lambda n, rng: (
        pd.date_range("2021", periods=n) + pd.to_timedelta(rng.integers(480, 1080, n), "min")
    ),
    "weekdays": lambda n, rng: pd.bdate_range("2021-01-04", periods=n),
    "months": lambda n, rng: pd.date_range("1995", periods=n, freq="ME"),
    "hours": lambda n, rng: pd.date_range("2021-03-25", periods=n, freq="h", tz="Europe/Paris"),
}
SPELLINGS = {
    "text": lambda dates: dates.astype(str),
    "epoch": lambda dates: dates.as_unit("s").asi8,
    "digits": lambda dates: dates.strftime("%Y%m%d").astype(int),
}
# These say that the answer may be off, and why. Those about columns or instruments do not.
CAUTIONS = (
    exceptions.BreakLimitWarning,
    exceptions.DoubtfulBreakWarning,
    exceptions.FailedCandidatesWarning,
    exceptions.ShortSampleWarning,
    exceptions.DriftWarning,
)


class Draw(NamedTuple):
    about: dict
    detector: BreakDetector
    data: tuple  # the arguments of fit
    position: int  # of the break
    rows_per_period: int


def some(n, size, rng):
    return np.sort(rng.choice(n, size, replace=False))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def level_and_slope(theta, X, y):
    errors = y - theta[0] - np.exp(theta[1]) * X[:, 0]
    return np.column_stack([errors, errors * X[:, 0]])


def draw_model(rng, signal):
    """Return a kind's name, its estimator, X and y. The noise has a standard deviation of one."""
    x, w, z0, z1, noise = rng.normal(size=(5, len(signal)))
    X = pd.DataFrame({"x": x, "w": w})
    y = signal + x + 0.5 * w + noise
    kinds = ("series", "several", "least squares", "instruments", "gel", "function", "any")
    kind = pick(rng, *kinds, "series", "least squares", "any", "classifier")
    if kind == "series":
        return kind, None, pd.DataFrame({"y": signal + noise}), None
    if kind == "several":
        return kind, None, X.assign(y=signal + noise), None
    if kind == "least squares":
        cov = pick(rng, "hac", "homoskedastic", "robust")
        return kind, pick(rng, None, GMMRegressor(cov=cov)), X, y
    if kind in ("instruments", "gel"):
        shift = z0 + z1 + 0.3 * noise - 0.7 * x
        estimator = GMMRegressor(["x"], ["z0", "z1"], cov=pick(rng, "robust", "hac"))
        if kind == "gel":
            options = {
                "divergence": pick(rng, "el", "et"),
                "smoothing": pick(rng, None, "truncated"),
            }
            estimator = GELRegressor(["x"], ["z0", "z1"], **options)
        return kind, estimator, X.assign(x=x + shift, z0=z0, z1=z1), y + shift
    if kind == "function":
        return kind, GMM(level_and_slope, {"level": 0.0, "slope": 0.0}), X[["x"]], y - 0.5 * w
    if kind == "classifier":
        return kind, LogisticRegression(), X, y > np.median(signal[: len(y) // 4]) + JUMP / 2 - 3
    past = pd.DataFrame(rng.normal(size=(50, 2)), columns=X.columns)
    estimator = pick(
        rng,
        Ridge(),
        DecisionTreeRegressor(min_samples_leaf=20, random_state=0),
        make_pipeline(StandardScaler(), Ridge()),
        make_pipeline(StandardScaler(), GMMRegressor()),
        FrozenEstimator(Ridge().fit(past, past @ [1, 0.5])),
        LoggedRegressor("logged"),
    )
    if isinstance(estimator, LoggedRegressor):
        X = X.assign(logged=x + 0.5 * w)
    return kind, estimator, X, y


def draw_options(rng, period):
    choices = {
        "search": ("multiscale", "sequential", "binary", "global"),
        "criterion": ("bic", "lwz", "hq"),
        "statistic": ("wald", "lm", "lr"),
        "dating": ("exhaustive", "linearized", "wald", "lm"),
        "n_breaks": (1,),
        "max_breaks": (1, 3),
        "alpha": (0.01, 0.1),
        "trim": (0.1, 0.15, 0.2),
        "min_size": (20,),
        "noise": ("independent",),
        "variance": (True,),
        "encode": ("onehot", "ordinal"),
    }
    options = {name: pick(rng, *values) for name, values in choices.items() if rng.random() < 0.13}
    if rng.random() < 0.04:
        options |= {"n_bootstrap": 49, "random_state": 0}
    if rng.random() < 0.3:
        options["trend"] = pick(rng, True, True, "auto")
    if rng.random() < 0.3:
        options["season"] = pick(rng, period, period, "auto")
    if rng.random() < 0.2:
        terms = [name for name in ("trend", "season") if name in options and rng.random() < 0.5]
        options["changing"] = ["level", *terms]
    return options


def draw(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(120, 300))
    first = int(n * rng.uniform(0.3, 0.7))
    clock = pick(rng, None, None, *CLOCKS)
    dates = CLOCKS[clock or "days"](n, rng)
    period, phase = {"months": (12, dates.month), "hours": (24, dates.hour)}.get(
        clock, (7, dates.day_of_week)
    )
    options = draw_options(rng, period)
    signal = JUMP * (np.arange(n) >= first)
    if "trend" in options:
        signal += rng.uniform(-4, 4) * np.asarray((dates - dates[0]) / (dates[-1] - dates[0]))
    if "season" in options:
        signal += 2 * rng.normal(size=25)[phase]

    layout = pick(rng, "rows", "rows", "rows", "shared dates", "panel") if clock else "rows"
    size = 1 if layout == "rows" else int(rng.integers(3, 7))
    signal = signal.repeat(size)
    if layout == "panel":
        signal += np.tile(rng.normal(size=size), n)
    kind, estimator, X, y = draw_model(rng, signal)
    if layout == "panel":
        X["store"] = np.tile(np.arange(size), n)
        options["unit"] = "store"
    if rng.random() < 0.15:
        X.iloc[some(len(X), len(X) // 50, rng), 0] = np.nan
        options["missing"] = "drop"
    weights = rng.uniform(0.5, 2, len(X)) if rng.random() < 0.1 else None

    rows = np.arange(len(X))
    form = None
    if clock:
        form = pick(rng, "index", "index", "column", *(["text"] if clock == "hours" else SPELLINGS))
        times = SPELLINGS.get(form, pd.Index)(dates).repeat(size)
        X = X.set_axis(times) if form == "index" else X.assign(when=times)
        options |= {} if form == "index" else {"time": "when"}
        rows = pick(rng, rows, rows, rows[::-1], rng.permutation(rows))
    elif estimator is None and rng.random() < 0.5:
        X, form = X.to_numpy(), "array"
    data = [X.iloc[rows] if clock else X, *(a if a is None else a[rows] for a in (y, weights))]
    about = {"kind": kind, "clock": clock, "form": form, "layout": layout, "periods": n}
    about["weighted"] = weights is not None
    return Draw(about, BreakDetector(estimator, **options), tuple(data), first * size, size)


def judge(drawn):
    """Return "right", "refused", "warned", "wrong" or "crashed", and the details."""
    detector = drawn.detector
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = detector.fit(*drawn.data).breakpoints_
            detector.summary()
        except Exception as error:
            names = [*detector.get_params(deep=False), "sample_weight"]
            has_cause = isinstance(error, ValueError) and any(name in str(error) for name in names)
            return "refused" if has_cause else "crashed", repr(error)
    # Labels say less than numbers do, so a classifier's date is less sure.
    slack = (6 if drawn.about["kind"] == "classifier" else 2) * drawn.rows_per_period
    details = f"found {found.tolist()} for {drawn.position}"
    if (np.abs(found - drawn.position) <= slack).any() and len(found) <= 2:
        return "right", details
    cautions = [str(each.message) for each in caught if issubclass(each.category, CAUTIONS)]
    return ("warned", f"{details}: {cautions[0]}") if cautions else ("wrong", details)


if __name__ == "__main__":
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    first_seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    outcomes = Counter()
    for seed in range(first_seed, first_seed + n_draws):
        drawn = draw(seed)
        outcome, details = judge(drawn)
        outcomes[outcome] += 1
        if outcome != "right":
            detector = " ".join(repr(drawn.detector).split())
            print(seed, outcome, *drawn.about.values(), detector, details, flush=True)
    print(", ".join(f"{name} {count} ({count / n_draws:.1%})" for name, count in outcomes.items()))
