"""
Is an Euler equation stable?
============================

If households save as well as they can, their discounted marginal utility times the real return
on a bill is one, but for an error that nothing known earlier can predict (Hansen and Singleton,
1982). That is a nonlinear moment condition, with a discount factor and a risk aversion to estimate.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_breaks import GMM, stability_test
from sklearn_breaks.datasets import load_us_macro
from sklearn_breaks.plotting import StabilityDisplay

data = load_us_macro()
consumption = data["realcons"] / data["pop"]
growth = consumption / consumption.shift()
real_return = (1 + data["tbilrate"].shift() / 400) * data["cpi"].shift() / data["cpi"]
# Quarterly averages overlap in time, so the instruments are from two quarters earlier.
X = pd.DataFrame({"growth": growth, "return": real_return}).shift([0, 2]).dropna()


def euler(theta, X, y):
    """The pricing error, times a constant and each instrument."""
    discount, risk_aversion = theta
    error = discount * X[:, 0] ** -risk_aversion * X[:, 1] - 1
    return np.column_stack([np.ones(len(X)), X[:, 2:]]) * error[:, None]


model = GMM(euler, {"discount": 1.0, "risk_aversion": 1.0}, method="iterated", cov="hac")
print(model.fit(X).summary())

# %%
# The J test casts some doubt on the model. Two things could have changed: the parameters, or
# whether the instruments agree with each other. Each has a test, which rejects if its path crosses
# the critical value. Neither does, so there is no sign that a break is to blame.

figure, axes = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
for hypothesis, ax in zip(["parameters", "overidentifying"], axes, strict=True):
    result = stability_test(model, X, hypothesis=hypothesis)
    print(f"{hypothesis}: p = {result.pvalue:.2f}")
    StabilityDisplay.from_result(result, ax=ax)
plt.show()
