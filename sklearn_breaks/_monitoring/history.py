"""Whether a history can bear a monitor's promise, and what the two monitors take as input."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags, get_tags

from sklearn_breaks._adapters.capabilities import takes_missing
from sklearn_breaks._adapters.kinds import find_kind
from sklearn_breaks._adapters.predictor import RawInputKind
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._input import check_columns
from sklearn_breaks._input.table import as_column
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.stream import Stream
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.warn import deferring_warnings, warn
from sklearn_breaks.exceptions import ShortSampleWarning, UnstableHistoryWarning

# The level of the test for a break in the history, low since few histories should be doubted.
_BREAK_LEVEL = 0.01


def monitor_tags(tags: Tags, estimator: Any, missing: str) -> Tags:
    kind = find_kind(estimator)
    tags.target_tags.required = kind is not None and kind.target == "required"
    tags.input_tags.allow_nan = missing == "drop" or (kind is not None and takes_missing(estimator))
    tags.input_tags.sparse = estimator is None or (
        kind is not None and get_tags(estimator).input_tags.sparse
    )
    return tags


def reading_options(monitor: Any, kind: ModelKind, X: Any, y: Any = None) -> dict[str, Any]:
    """Return the options with which a fitted monitor's `kind` reads later rows."""
    if kind.target == "unused" and y is not None:
        raise ValueError("The history was given no y. Give the batch the same.")
    options = {"time": monitor.time, "missing": monitor.missing}
    # One series of texts counts as one column, but must reach its model as it came.
    takes_series = isinstance(kind, RawInputKind) and monitor.n_features_in_ == 1
    if takes_series and (column := as_column(X)) is not X:
        check_columns(monitor, column, reset=False)
        return options
    return options | {"fitted": monitor}


def check_history(stream: Stream, history: PeriodRows, labels: pd.Index) -> None:
    """Warn of whatever in the history puts `alpha` in doubt."""
    standardizer = stream.standardizer
    if (shortage := standardizer.shortage()) is not None:
        warn(shortage, ShortSampleWarning)
        return
    first = first_of_last_regime(stream, history)
    if first is not None:
        warn(
            "The history is not stable: it has a break at about "
            f"{format_label(labels[history.take(first).positions[0]])}. Mixing regimes "
            "can raise an alarm at once, or hide a new break. Start the history after it.",
            UnstableHistoryWarning,
        )
    elif (unreliability := standardizer.noise.unreliability(stream.first_fit.n_plain)) is not None:
        warn(f"The history is too short to measure its noise: {unreliability}.", ShortSampleWarning)


def first_of_last_regime(stream: Stream, history: PeriodRows) -> int | None:
    """Return the period at which the last break in a stream's history is, if it has one."""
    fit = stream.first_fit
    scores = history.sums(fit.channels(*fit.measure(history.rows)))
    is_tested = stream.shares.any(axis=0) & ~stream.standardizer.noise.is_cycle
    is_tested[len(scores) - fit.n_plain : -1] = False  # they all but repeat the levels
    varying = scores[is_tested & (np.ptp(scores, axis=1) > 0)]
    if not len(varying):
        return None
    with deferring_warnings():  # they would speak of options that a monitor does not have
        breaks = BreakDetector(alpha=_BREAK_LEVEL).fit(varying.T).breakpoints_
    return int(breaks[-1]) if len(breaks) else None
