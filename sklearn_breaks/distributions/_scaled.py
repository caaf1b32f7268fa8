"""A limit law stretched to suit a short sample."""

from dataclasses import dataclass

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._base import NullLaw


@dataclass(frozen=True)
class Scaled(NullLaw):
    """The law of `factor` times a statistic that follows `limit`."""

    limit: NullLaw
    factor: float

    def _logsf(self, x: Array) -> Array:
        return self.limit.logsf(x / self.factor)

    def _isf(self, alpha: Array) -> Array:
        return self.factor * self.limit.isf(alpha)
