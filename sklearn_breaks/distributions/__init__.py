"""Null laws of the stability tests, with SciPy's method names."""

from sklearn_breaks.distributions._averages import ave_wald, sowell_l
from sklearn_breaks.distributions._bai_perron import sup_f, sup_f_next, ud_max, wd_max
from sklearn_breaks.distributions._base import NullLaw
from sklearn_breaks.distributions._break_date import break_date
from sklearn_breaks.distributions._chi2 import chi2
from sklearn_breaks.distributions._exponentials import exp_wald, sowell_log_e
from sklearn_breaks.distributions._implied_sum import implied_sum
from sklearn_breaks.distributions._sup_wald import sup_wald

__all__ = [
    "NullLaw",
    "ave_wald",
    "break_date",
    "chi2",
    "exp_wald",
    "implied_sum",
    "sowell_l",
    "sowell_log_e",
    "sup_f",
    "sup_f_next",
    "sup_wald",
    "ud_max",
    "wd_max",
]
