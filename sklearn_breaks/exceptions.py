"""Warnings and errors, so that each can be caught or filtered by itself."""

__all__ = [
    "BreakLimitWarning",
    "ConvexHullError",
    "FailedCandidatesWarning",
    "RankWarning",
    "ShortSampleWarning",
    "TrendWarning",
    "UnstableHistoryWarning",
    "UntimedRowsWarning",
    "WeakInstrumentWarning",
]


class BreakLimitWarning(UserWarning):
    """A limit on the number of breaks, or on the length of regimes, has shaped the answer."""


class ConvexHullError(ValueError):
    """No reweighting of the rows satisfies the moment conditions, so GEL has no estimate."""


class FailedCandidatesWarning(UserWarning):
    """Some refits failed and were left out of a scan or a reference distribution."""


class RankWarning(UserWarning):
    """Some columns are linear combinations of others and were left out."""


class ShortSampleWarning(UserWarning):
    """The sample has too few rows for what was asked."""


class TrendWarning(UserWarning):
    """A trend explains the data as well as the breaks that were found."""


class UnstableHistoryWarning(UserWarning):
    """A monitor's history itself holds a break."""


class UntimedRowsWarning(UserWarning):
    """Rows with no clock were assumed to come after the training data."""


class WeakInstrumentWarning(UserWarning):
    """The instruments barely identify some coefficient."""
