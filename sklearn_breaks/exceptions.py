"""Warnings and errors, so that each can be caught or filtered by itself."""

__all__ = [
    "BreakLimitWarning",
    "ConvexHullError",
    "DoubtfulBreakWarning",
    "DriftWarning",
    "FailedCandidatesWarning",
    "FallbackWarning",
    "InputFaultWarning",
    "InputWarning",
    "RankWarning",
    "ShortSampleWarning",
    "TrendWarning",
    "UnstableHistoryWarning",
    "UntimedRowsWarning",
    "VersionWarning",
    "WeakInstrumentWarning",
]


class BreakLimitWarning(UserWarning):
    """A limit on the number of breaks, or on the length of regimes, has shaped the answer."""


class ConvexHullError(ValueError):
    """No reweighting of the rows satisfies the moment conditions, so GEL has no estimate."""


class DoubtfulBreakWarning(UserWarning):
    """The data have two readings, a break or noise, and the answer could give only one."""


class DriftWarning(UserWarning):
    """The model wanders or trends inside its regimes, so it is not stable, breaks or no breaks."""


class FailedCandidatesWarning(UserWarning):
    """Some refits failed and were left out of a scan or a reference distribution."""


class FallbackWarning(UserWarning):
    """A regime or a group could not be fitted as asked, and was replaced or left out."""


class InputFaultWarning(UserWarning):
    """A column of X has broken: it went missing, left its range, got new categories or stuck."""


class InputWarning(UserWarning):
    """The data or an argument look like a mistake, such as shuffled rows, but were used."""


class RankWarning(UserWarning):
    """Some columns are linear combinations of others and were left out."""


class ShortSampleWarning(UserWarning):
    """The sample has too few rows for what was asked."""


class TrendWarning(DriftWarning):
    """The drift is a straight line, which explains the data as well as any breaks found."""


class UnstableHistoryWarning(UserWarning):
    """A monitor's history itself holds a break."""


class UntimedRowsWarning(UserWarning):
    """Rows with no clock were assumed to come after the training data."""


class VersionWarning(UserWarning):
    """An estimator was pickled by another version of this package."""


class WeakInstrumentWarning(UserWarning):
    """The instruments barely identify some coefficient."""
