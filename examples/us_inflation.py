"""Date the breaks in the US Phillips curve: inflation on unemployment and its own past.

One shock can move both inflation and unemployment, so unemployment is instrumented by its lags.
Inflation crept up before the first break, so the fit also warns that the change may be gradual.
"""

from sklearn_breaks import BreakDetector, GMMRegressor
from sklearn_breaks.datasets import load_us_macro

data = load_us_macro().loc["1959Q2":]  # inflation is unknown in the first quarter
X = data[["unemp"]].assign(
    infl_lag=data["infl"].shift(1),
    unemp_lag=data["unemp"].shift(1),
    unemp_lag2=data["unemp"].shift(2),
)
model = GMMRegressor(endog=["unemp"], instruments=["unemp_lag", "unemp_lag2"])
detector = BreakDetector(model, missing="drop").fit(X, data["infl"])
print(detector.summary())
