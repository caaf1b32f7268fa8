"""Fitting a model to all its rows."""

from sklearn_breaks._gmm.moments.base import MomentModel
from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._gmm.solvers.fit import FitBatch, Side, Status


def fit_whole(model: MomentModel, method: Method) -> tuple[Side, Status]:
    """Return the solution, as a batch of one, and how the fit ended."""
    fit = method.fit(FitBatch.whole(model))
    return fit.sides[0], Status(fit.status[0])
