"""Whether a history can bear a monitor's promise, and what the two monitors take as input."""

from typing import Any

import numpy as np
from sklearn.utils import Tags, get_tags

from sklearn_breaks._adapters.capabilities import takes_missing
from sklearn_breaks._adapters.kinds import find_kind
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._input import Sample
from sklearn_breaks._monitoring.periods import period_sums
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


def check_history(stream: Stream, history: Sample, rows: Rows) -> None:
    """Warn of whatever in the history puts `alpha` in doubt."""
    edges = history.regime_starts()
    standardizer = stream.standardizer
    fit = standardizer.fit
    if (shortage := standardizer.shortage()) is not None:
        warn(shortage, ShortSampleWarning)
        return
    scores = period_sums(fit.channels(*fit.measure(rows)), edges)
    first = _first_of_last_regime(scores[stream.shares.any(axis=0)])
    if first is not None:
        warn(
            "The history is not stable: it has a break at about "
            f"{format_label(history.labels[history.positions[edges[first]]])}. Mixing regimes "
            "can raise an alarm at once, or hide a new break. Start the history after it.",
            UnstableHistoryWarning,
        )
    elif (unreliability := standardizer.noise.unreliability(fit.n_losses)) is not None:
        warn(f"The history is too short to measure its noise: {unreliability}.", ShortSampleWarning)


def _first_of_last_regime(scores: Any) -> int | None:
    varying = scores[np.ptp(scores, axis=1) > 0]
    if not len(varying):
        return None
    with deferring_warnings():  # they would speak of options that a monitor does not have
        breaks = BreakDetector(alpha=_BREAK_LEVEL).fit(varying.T).breakpoints_
    return int(breaks[-1]) if len(breaks) else None
