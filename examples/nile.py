"""
When did a series change?
=========================

The Nile's yearly flow at Aswan, 1871 to 1970, is the classic change point problem. The detector
needs no penalty and no number of breaks: it keeps the breaks that pass a test.
"""

from importlib.util import find_spec

from sklearn_breaks import BreakDetector
from sklearn_breaks.datasets import load_nile
from sklearn_breaks.plotting import RegimeDisplay

flow = load_nile()
detector = BreakDetector().fit(flow)
print(detector.summary())

# %%
# The dashed line is the first year of the new regime, and the band is its 95% interval.

if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    RegimeDisplay.from_estimator(detector, flow)
    plt.show()
