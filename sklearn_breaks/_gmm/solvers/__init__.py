"""GMM and GEL on batches of windows: whole samples, both sides of splits, leave-outs."""

from sklearn_breaks._gmm.solvers.first_estimate import settle, with_block_estimates
from sklearn_breaks._gmm.solvers.fit import Fit, FitBatch, Side, Status
from sklearn_breaks._gmm.solvers.gel import GELMethod
from sklearn_breaks._gmm.solvers.gmm import GMMMethod

Method = GMMMethod | GELMethod

__all__ = [
    "Fit",
    "FitBatch",
    "GELMethod",
    "GMMMethod",
    "Method",
    "Side",
    "Status",
    "settle",
    "with_block_estimates",
]
