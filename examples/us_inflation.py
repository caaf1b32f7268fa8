"""
Did the Phillips curve break?
=============================

The Phillips curve explains inflation by unemployment and by its own past. One shock can move both
inflation and unemployment, which biases least squares, so unemployment is instrumented by its lags.
"""

import matplotlib.pyplot as plt

from sklearn_breaks import BreakDetector, GMMRegressor
from sklearn_breaks.datasets import load_us_macro
from sklearn_breaks.plotting import CoefficientDisplay, RegimeDisplay

data = load_us_macro().loc["1959Q2":]  # inflation is unknown in the first quarter
X = data[["unemp"]].assign(
    infl_lag=data["infl"].shift(1),
    unemp_lag=data["unemp"].shift(1),
    unemp_lag2=data["unemp"].shift(2),
)
y = data["infl"].rename("US inflation, % a year")

model = GMMRegressor(endog=["unemp"], instruments=["unemp_lag", "unemp_lag2"])
detector = BreakDetector(model, missing="drop").fit(X, y)
print(detector.summary())

# %%
# Until the early 1980s, more unemployment went with less inflation. After Volcker's disinflation
# the curve is flat. The wide band shows that the data hardly fix the date of that change.

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
RegimeDisplay.from_estimator(detector, X, y, ax=top)
CoefficientDisplay.from_estimator(detector, params="unemp", ax=bottom)
plt.show()
