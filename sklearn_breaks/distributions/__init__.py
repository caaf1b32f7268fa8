"""Null laws of the stability tests, with SciPy's method names."""

from sklearn_breaks.distributions._base import NullLaw
from sklearn_breaks.distributions._chi2 import chi2
from sklearn_breaks.distributions._sup_wald import sup_wald

__all__ = ["NullLaw", "chi2", "sup_wald"]
