"""An alarm in the user's terms: when, what moved, and from what to what."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_breaks._monitoring.labels import Labels
from sklearn_breaks._monitoring.step_log import Break
from sklearn_breaks._monitoring.stream import Stream
from sklearn_breaks._monitoring.watched import Watched

_COLUMNS = ["date", "position", "break_date", "break_position", "changed", "before", "after"]
# A second channel is named beside the one behind the alarm if it is this many standard errors out.
_NAMING_THRESHOLD = 3.5
# A level that wanders slowly can lie still for a few steps, and then move by this many standard
# errors of their mean. Set so that the slowest design of `benchmarks/monitor_false_alarms.py` has
# about alpha of false alarms that come with no warning.
_FEW_STEPS = 500
_SLOW_SWING_LIMIT = 13.0


class Alarm(NamedTuple):
    date: Any
    position: int
    break_date: Any
    break_position: int
    changed: str
    before: float
    after: float
    what_moved: str
    caveat: str | None  # an innocent explanation, if there is a likely one


def alarm_table(alarms: Sequence[Alarm]) -> pd.DataFrame:
    table = pd.DataFrame([alarm[: len(_COLUMNS)] for alarm in alarms], columns=_COLUMNS)
    types = {"position": np.int64, "break_position": np.int64, "before": float, "after": float}
    return table.astype(types)


def describe(stream: Stream, watched: Watched, labels: Labels, is_first: bool) -> Alarm:
    """Return the alarm that a stream has just raised."""
    found = stream.found
    assert found is not None
    fit = stream.first_fit
    before, after = stream.before_and_after(found)
    changed, offset = "loss", 0.0
    if not (is_loss := fit.is_loss[found.channel]):
        residual = fit.channel_series[found.channel] % fit.n_residuals
        weight = fit.channel_weights[found.channel]
        direction = int(fit.kept[weight - 1]) if weight else None
        changed = watched.subject(residual, direction)
        offset = watched.offset(residual, direction)

    moves = change_table(stream, watched)["z"]
    name = fit.channel_names(watched.names)[found.channel]
    others = moves[moves.abs() > _NAMING_THRESHOLD].drop(name, errors="ignore")
    named = [(name, after - before), *others.head(1).items()]
    what_moved = "; ".join(f"the {name} {'rose' if z > 0 else 'fell'}" for name, z in named)

    caveat = _slow_swing(stream, found)
    is_immediate = is_first and found.position <= stream.alarm_position / 4
    if watched.model.may_know_history and is_immediate and is_loss and after > before:
        caveat = (
            "The frozen model's loss has been above the history's from the start. That is no "
            "break if it was trained on the history's rows: fit the monitor on rows that it "
            "has not seen."
        )
    return Alarm(
        labels.of(stream.alarm_position),
        stream.alarm_position,
        labels.of(found.position),
        found.position,
        changed,
        offset + before,
        offset + after,
        what_moved,
        caveat,
    )


def change_table(stream: Stream, watched: Watched) -> pd.DataFrame:
    """Return each channel's change from the break to the alarm, the surest first."""
    found = stream.found
    assert found is not None
    names = stream.first_fit.channel_names(watched.names)
    table = pd.DataFrame({"change": found.changes, "z": found.strengths}, index=names)
    table = table.iloc[np.argsort(-np.abs(found.strengths), kind="stable")]
    return table[~table.index.duplicated()]  # a level may also be watched as a plain series


def _slow_swing(stream: Stream, found: Break) -> str | None:
    n_calm = stream.standardizer.snapshots[0].n_steps + stream.step_log.n_steps - found.n_steps
    shift = abs(found.strengths[found.channel]) / found.n_steps**0.5
    if n_calm >= _FEW_STEPS or shift * n_calm**0.5 >= _SLOW_SWING_LIMIT:
        return None
    return (
        f"The alarm is for a shift of {shift:.1f} standard deviations after only {n_calm} "
        "observations, too few to rule out a slow swing of that size. If these data "
        "wander by themselves, the alarm may be false: fit on a longer history."
    )
