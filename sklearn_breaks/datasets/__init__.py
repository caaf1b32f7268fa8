"""Real and simulated data with breaks."""

from sklearn_breaks.datasets._designs import make_iv_breaks
from sklearn_breaks.datasets._real import load_nile, load_us_macro

__all__ = ["load_nile", "load_us_macro", "make_iv_breaks"]
