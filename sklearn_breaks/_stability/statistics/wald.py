"""The Wald statistic (Andrews, 1993): the distance between the two sides' estimates."""

from sklearn_breaks._gmm.solvers.fit import FLAT
from sklearn_breaks._stability.split_fits import SplitFits
from sklearn_breaks._stability.statistics.base import Statistic
from sklearn_breaks._stability.statistics.chow import chow_path
from sklearn_breaks._utils.linalg import psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array


def wald(fits: SplitFits) -> Array:
    left, right = fits.unrestricted.sides
    precision = parallel_sum(left.information(), right.information())
    return quadratic_form(left.theta - right.theta, precision)


def parallel_sum(first: Array, second: Array) -> Array:
    """Return ``inv(inv(first) + inv(second))``, in a form that allows singular matrices."""
    return first @ psd_inverse(first + second, FLAT)[0] @ second


WALD = Statistic("Wald", wald, shortcut=chow_path)
