"""
Which input broke?
==================

A deployed model predicts delivery times, in simulated data. On 10 June a supplier's feed starts to
give distances in metres, not kilometres. The monitor watches the model's inputs as well as its
errors, so it can name the column.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator

from sklearn_breaks import OnlineMonitor
from sklearn_breaks.exceptions import InputFaultWarning
from sklearn_breaks.plotting import MonitorDisplay

rng = np.random.default_rng(0)
hours = pd.date_range("2024-04-01", "2024-06-11", freq="h", inclusive="left")
X = pd.DataFrame({"distance": rng.uniform(1, 12, len(hours))}, hours)
X["items"] = rng.poisson(4, len(hours))
minutes = 10 + 3 * X["distance"] + X["items"] + rng.normal(scale=4, size=len(hours))
X.loc["2024-06-10":, "distance"] *= 1000

model = HistGradientBoostingRegressor(max_depth=3, random_state=0)
model.fit(X.loc["2024-04"], minutes.loc["2024-04"])

# %%
# The monitor learns the model's usual errors in May, on rows that the model has not seen, and then
# gets a day at a time. A fault also raises a warning, which a service would send to its log.

monitor = OnlineMonitor(FrozenEstimator(model))
monitor.fit(X.loc["2024-05"], minutes.loc["2024-05"])
with warnings.catch_warnings(action="ignore", category=InputFaultWarning):
    for _, day in X.loc["2024-06"].groupby(pd.Grouper(freq="D")):
        monitor.update(day, minutes[day.index])
print(monitor.input_faults_)
print(f"The errors raised the alarm at {monitor.alarm_date_}.")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
top.semilogy(X.loc["2024-06", "distance"], ".")
top.set_ylabel("distance, as fed")
MonitorDisplay.from_estimator(monitor, ax=bottom)
plt.show()
