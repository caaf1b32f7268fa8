"""
How unusual was the crash of 2008?
==================================

The bundled US data end a year after Lehman Brothers failed in September 2008. Four quarters are
few for a search, but the date is known from the news. ``end_of_sample_test`` ranks those quarters
among all other stretches of four since 1959, and assumes neither normal nor independent errors.
"""

import matplotlib.pyplot as plt

from sklearn_breaks import end_of_sample_test
from sklearn_breaks.datasets import load_us_macro
from sklearn_breaks.plotting import EndOfSampleDisplay

rise = load_us_macro()["unemp"].diff().dropna()
result = end_of_sample_test(None, rise, window=4)  # with no model, the mean is tested
print(result)

# %%
# Unemployment rose about as fast only in the recession of 1974 and 1975.

figure, (top, bottom) = plt.subplots(2, figsize=(8, 6), layout="constrained")
colours = ["C3" if quarter in result.dates else "C0" for quarter in rise.index]
top.bar(rise.index.to_timestamp(), rise, width=80, color=colours)
top.set_ylabel("rise in unemployment, points")
EndOfSampleDisplay.from_result(result, ax=bottom)
plt.show()
