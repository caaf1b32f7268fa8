"""False alarms, power and explanations of a detector around a boosted model.

Usage: python benchmarks/any_model.py [samples a design] [a pattern for the designs' names] [DATA]

With DATA, the folder of mammography.csv, its shuffled rows are a design too.
"""

import re
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from sklearn_breaks import BreakDetector

N_ROWS = 2000
BREAK = 1200
NEAR = 100  # a date counts as right within 5% of the sample
SMALL = {"max_iter": 25, "learning_rate": 0.3, "max_leaf_nodes": 8, "max_bins": 63}
AFTER = np.arange(N_ROWS) >= BREAK


def persistent(rng, shape, correlation):
    shocks = rng.normal(size=shape) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks, axis=0)


def truth(X):
    return np.sin(2 * X[:, 0]) + X[:, 1] ** 2


def regression(change=None, *, width=4, shift=0.0, memory=0.0, noise_memory=0.0):
    def draw(rng):
        X = persistent(rng, (N_ROWS, width), memory)
        X[AFTER, 1] += shift
        y = truth(X) + 0.7 * persistent(rng, N_ROWS, noise_memory)
        return HistGradientBoostingRegressor(**SMALL), X, y + (change(X) * AFTER if change else 0)

    return draw


def classification(change=None, *, shift=0.0, offset=0.0, n_classes=2):
    def draw(rng):
        X = rng.normal(size=(N_ROWS, 4))
        X[AFTER, 1] += shift
        odds = 1.5 * (truth(X) - 1) + offset + (change(X) * AFTER if change else 0)
        logits = np.column_stack([np.zeros(N_ROWS), odds, 1.5 * X[:, 2]])[:, :n_classes]
        below = special.softmax(logits, axis=1).cumsum(1) < rng.uniform(size=(N_ROWS, 1))
        return HistGradientBoostingClassifier(**SMALL), X, below.sum(1)

    return draw


DESIGNS = {
    "stable": regression(),
    "stable: an input's mean moves by 1": regression(shift=1.0),
    "stable: AR(0.95) inputs, AR(0.7) noise": regression(memory=0.95, noise_memory=0.7),
    "stable: two classes": classification(),
    "stable: two classes, an input moves": classification(shift=1.0),
    "stable: a class of 3%": classification(offset=-7.0),
    "stable: a rare class, an input moves": classification(offset=-9.0, shift=1.0),
    "stable: three classes, an input moves": classification(shift=1.0, n_classes=3),
    "level moves by 0.5": regression(lambda X: 0.5),
    "sign flips": regression(lambda X: -2 * truth(X)),
    "x0's effect flips": regression(lambda X: -2 * np.sin(2 * X[:, 0])),
    "shape: 0.7 (x2^2 - 1) is added": regression(lambda X: 0.7 * (X[:, 2] ** 2 - 1)),
    "shape, among 30 features": regression(lambda X: 0.7 * (X[:, 2] ** 2 - 1), width=30),
    "class boundary moves": classification(lambda X: 1.5),
    "class boundary turns": classification(lambda X: 1.5 * X[:, 3]),
    "boundary moves, three classes": classification(lambda X: 1.5, n_classes=3),
}


def shuffled(path):
    data = pd.read_csv(path)

    def draw(rng):
        rows = data.sample(frac=1, random_state=rng, ignore_index=True)
        return HistGradientBoostingClassifier(**SMALL), rows.iloc[:, :-1], rows.iloc[:, -1]

    return draw


def study(draw, n_samples):
    found = []
    named = Counter()
    n_silent = 0
    for seed in range(n_samples):
        model, X, y = draw(np.random.default_rng(seed))
        with warnings.catch_warnings(record=True, action="always") as caught:
            detector = BreakDetector(model).fit(X, y)
        n_silent += detector.n_breaks_ > 0 and not caught
        is_near = np.abs(detector.breakpoints_ - BREAK) <= NEAR
        found.append([detector.n_breaks_ > 0, is_near.any(), is_near.any() and len(is_near) == 1])
        named.update(detector.breaks_["changed"][is_near])
    some, dated, alone = np.mean(found, axis=0)
    return (
        f"a break {some:4.0%} ({n_silent / n_samples:.0%} with no warning), dated {dated:4.0%}, "
        f"and no other {alone:4.0%}; {dict(named)}"
    )


if __name__ == "__main__":
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    wanted = sys.argv[2] if len(sys.argv) > 2 else ""
    warnings.simplefilter("ignore")
    if len(sys.argv) > 3:
        DESIGNS["stable: mammography"] = shuffled(Path(sys.argv[3]) / "mammography.csv")
    for name, draw in DESIGNS.items():
        if re.search(wanted, name):
            print(f"{name:40}", study(draw, n_samples), flush=True)
