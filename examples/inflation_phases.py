"""
What are the main phases of a series that wanders?
==================================================

US inflation climbed through the 1970s, and fell when Paul Volcker's Federal Reserve raised
interest rates. It also wanders all the time, so a test cannot tell such moves from its noise.
The detector does not call that stable: it sets ``is_drifting_``, and warns.
"""

import warnings

import matplotlib.pyplot as plt

from sklearn_breaks import BreakDetector
from sklearn_breaks.datasets import load_us_macro
from sklearn_breaks.exceptions import DriftWarning

inflation = load_us_macro()["infl"]["1959Q2":].rename("US inflation, % a year")
with warnings.catch_warnings(action="ignore", category=DriftWarning):
    tested = BreakDetector().fit(inflation)
print(f"Breaks that pass a test: {tested.n_breaks_}. Drifting: {tested.is_drifting_}.")

# %%
# ``criterion="size"`` describes the series instead. It keeps each break that explains a few per
# cent of the variation, whatever its p-value. Volcker's disinflation is the drop of late 1981.

phases = BreakDetector(criterion="size").fit(inflation)
print(phases.breaks_[["date", "pvalue"]])

means = inflation.groupby(phases.predict(inflation)).transform("mean")
figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
inflation.plot(ax=ax, color="grey", linewidth=1, ylabel=inflation.name)
means.plot(ax=ax, drawstyle="steps-post", linewidth=2)
plt.show()
