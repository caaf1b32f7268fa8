"""
Has my model's relationship changed, and in which feature?
==========================================================

Any scikit-learn model can be the detector's estimator. It is judged by its errors on rows that it
was not fitted to. In these simulated sales the temperature has a curved effect that never changes,
and customers mind the price more from 1 March 2024. Mean sales stay the same.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from sklearn_breaks import BreakDetector

rng = np.random.default_rng(0)
days = pd.date_range("2022-01-01", "2024-12-31")
price = rng.uniform(8, 12, len(days))
temperature = rng.normal(15, 6, len(days))
slope = np.where(days < "2024-03-01", -2, -5)
sales = 100 + slope * (price - 10) + 10 * np.tanh((temperature - 15) / 4)
sales += rng.normal(scale=4, size=len(days))
X = pd.DataFrame({"price": price, "temperature": temperature}, days)

model = HistGradientBoostingRegressor(max_depth=3, random_state=0)
detector = BreakDetector(model).fit(X, sales)
print(detector.breaks_)

# %%
# ``estimators_`` holds a model for each regime. Here is what each predicts on a mild day.

grid = pd.DataFrame({"price": np.linspace(8, 12), "temperature": 15.0})
figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
starts = [days[0], *detector.break_dates_]
for start, regime in zip(starts, detector.estimators_, strict=True):
    ax.plot(grid["price"], regime.predict(grid), label=f"from {start:%Y-%m-%d}")
ax.set(xlabel="price", ylabel="predicted sales")
ax.legend()
plt.show()
