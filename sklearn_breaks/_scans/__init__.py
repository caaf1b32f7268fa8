"""Statistics at every candidate split, and the one place where work is spread out."""

from sklearn_breaks._scans.criterion import Criterion
from sklearn_breaks._scans.cuts import Cuts
from sklearn_breaks._scans.workers import Workers

__all__ = ["Criterion", "Cuts", "Workers"]
