"""
What are the main phases of a series that wanders?
==================================================

US interest rates climbed with inflation in the late 1970s, peaked while Paul Volcker's Federal
Reserve fought it, and fell in 1982. They also wander all the time, so a test cannot tell such moves
from their noise. The detector does not call that stable: it sets ``is_drifting_``, and warns.
"""

import warnings

import matplotlib.pyplot as plt

from sklearn_breaks import BreakDetector
from sklearn_breaks.datasets import load_us_macro
from sklearn_breaks.exceptions import DriftWarning

rate = load_us_macro()["tbilrate"].rename("US Treasury bill rate, % a year")
with warnings.catch_warnings(action="ignore", category=DriftWarning):
    tested = BreakDetector().fit(rate)
print(f"Breaks that pass a test: {tested.n_breaks_}. Drifting: {tested.is_drifting_}.")

# %%
# ``criterion="size"`` describes the series instead. It keeps each break that explains a few per
# cent of the variation, whatever its p-value. A phase may rise or fall, as the one from 1976 does.

phases = BreakDetector(criterion="size").fit(rate)
print(phases.breaks_[["date", "pvalue"]])

means = rate.groupby(phases.predict(rate)).transform("mean")
figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
rate.plot(ax=ax, color="grey", linewidth=1, ylabel=rate.name)
means.plot(ax=ax, drawstyle="steps-post", linewidth=2)
plt.show()
