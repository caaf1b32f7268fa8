"""
Did all stores change at once?
==============================

Forty simulated stores differ in size and share each day's luck, so a day's rows are not separate
pieces of evidence. ``unit=`` gives each store its own intercept and looks for breaks common to
all. From 1 April a promotion sells half as much as it did.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_breaks import BreakDetector
from sklearn_breaks.plotting import CoefficientDisplay

rng = np.random.default_rng(0)
days = pd.date_range("2024-01-01", "2024-05-31")
shape = 40, len(days)
size = rng.normal(100, 20, (40, 1))
luck = rng.normal(0, 5, len(days))
promotion = rng.uniform(size=shape) < 0.3
lift = np.where(days < "2024-04-01", 12, 6)
sales = size + luck + lift * promotion + rng.normal(0, 5, shape)

index = pd.MultiIndex.from_product([range(40), days], names=["store", "date"])
panel = pd.DataFrame({"promotion": promotion.ravel(), "sales": sales.ravel()}, index)

detector = BreakDetector(unit="store").fit(panel[["promotion"]], panel["sales"])
print(detector.breaks_)
print(detector.changes_[["parameter", "before", "after", "std_error"]].round(2))

CoefficientDisplay.from_estimator(detector)
plt.show()
