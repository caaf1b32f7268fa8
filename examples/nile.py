"""Date the change in the Nile's yearly flow at Aswan, 1871 to 1970."""

from sklearn_breaks import BreakDetector
from sklearn_breaks.datasets import load_nile

print(BreakDetector().fit(load_nile()).summary())
