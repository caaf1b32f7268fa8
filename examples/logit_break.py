"""Date a break in a logit model, whose score serves as the moment conditions.

python examples/logit_break.py
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from sklearn_breaks import GMM, BreakDetector

N_ROWS, BREAK = 1200, 700
BEFORE, AFTER = np.array([-0.5, 1.5, -1.0]), np.array([-0.5, 0.2, 0.5])


def probability(theta, X):
    return expit(theta[0] + X @ theta[1:])


def score(theta, X, y):
    """The derivative of each row's log-likelihood, so that GMM is maximum likelihood."""
    return np.column_stack([np.ones(len(X)), X]) * (y - probability(theta, X))[:, None]


def simulate(rng):
    X = rng.standard_normal((N_ROWS, 2))
    chance = np.where(np.arange(N_ROWS) < BREAK, probability(BEFORE, X), probability(AFTER, X))
    days = pd.date_range("2020-01-01", periods=N_ROWS)
    return pd.DataFrame(X, days, ["debt", "income"]), rng.uniform(size=N_ROWS) < chance


def main():
    X, defaulted = simulate(np.random.RandomState(0))
    logit = GMM(score, {"intercept": 0, "debt": 0, "income": 0}, predictor=probability)
    print(BreakDetector(logit).fit(X, defaulted).summary())
    print(f"\nThe coefficients change from {BEFORE} to {AFTER} on {X.index[BREAK].date()}.")


if __name__ == "__main__":
    main()
