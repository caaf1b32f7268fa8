"""Moment conditions bound to data: what every solver, scan and search is written against."""

from sklearn_breaks._moments.affine import AffineModel, mean_model
from sklearn_breaks._moments.base import AffineMoments, Defect, MomentModel, Regression
from sklearn_breaks._moments.function import FunctionModel
from sklearn_breaks._moments.linear import LinearModel
from sklearn_breaks._moments.linear_shortcut import recognize_linear
from sklearn_breaks._moments.user_functions import ResidualMoments
from sklearn_breaks._moments.windows import RowWindows, Windows

__all__ = [
    "AffineModel",
    "AffineMoments",
    "Defect",
    "FunctionModel",
    "LinearModel",
    "MomentModel",
    "Regression",
    "ResidualMoments",
    "RowWindows",
    "Windows",
    "mean_model",
    "recognize_linear",
]
