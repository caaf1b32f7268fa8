"""Moment conditions bound to data: what every solver, scan and search is written against."""

from sklearn_breaks._gmm.moments.affine import AffineModel
from sklearn_breaks._gmm.moments.base import AffineMoments, Defect, MomentModel, Regression
from sklearn_breaks._gmm.moments.function import FunctionModel
from sklearn_breaks._gmm.moments.linear import LinearModel
from sklearn_breaks._gmm.moments.linear_shortcut import recognize_linear
from sklearn_breaks._gmm.moments.user_functions import ResidualMoments
from sklearn_breaks._gmm.moments.weighted import mean_model
from sklearn_breaks._gmm.moments.windows import RowWindows, Windows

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
