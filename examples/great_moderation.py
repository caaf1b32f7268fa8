"""
Did a series become calmer?
===========================

From the 1980s until the crash of 2008, US output grew about as fast as before, but far more
steadily. Economists call it the Great Moderation. A change in spread alone is no break by default;
``variance=True`` looks for it too.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_breaks import BreakDetector
from sklearn_breaks.datasets import load_us_macro
from sklearn_breaks.plotting import RegimeDisplay

output = load_us_macro()["realgdp"][:"2007"]
growth = 400 * np.log(output).diff().dropna().rename("US growth, % a year")

detector = BreakDetector(variance=True).fit(growth)
print(detector.breaks_)
print(growth.groupby(detector.predict(growth)).agg(["mean", "std"]).round(1))

RegimeDisplay.from_estimator(detector, growth)
plt.show()
