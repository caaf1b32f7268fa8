"""
Was there an outage under the weekly pattern?
=============================================

These simulated orders have a weekly season and noise that carries over from day to day. A fault
loses orders from 6 to 15 May, and a campaign lifts them for good on 2 September. Each is smaller
than the swing of an ordinary week.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_breaks import BreakDetector
from sklearn_breaks.plotting import RegimeDisplay

rng = np.random.default_rng(0)
days = pd.date_range("2024-01-01", "2024-12-31")
week = np.array([20, 30, 30, 20, 10, -50, -60])[days.day_of_week]
noise = lfilter([1], [1, -0.4], rng.normal(scale=10, size=len(days)))
orders = pd.Series(500 + week + noise, days, name="orders")
orders["2024-05-06":"2024-05-15"] -= 60
orders["2024-09-02":] += 30

detector = BreakDetector(season=7).fit(orders)
print(detector.breaks_)

RegimeDisplay.from_estimator(detector, orders)
plt.show()
