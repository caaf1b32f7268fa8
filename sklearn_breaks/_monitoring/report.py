"""What a monitor has seen, in words and a table."""

import numpy as np
import pandas as pd

from sklearn_breaks._monitoring.state import MonitorState
from sklearn_breaks._monitoring.step_log import Break
from sklearn_breaks._utils.summary import Summary, format_label

_MAX_LISTED = 8


def summarize(run: MonitorState) -> Summary:
    stream = run.stream
    span = "ever" if stream.horizon is None else f"in {stream.horizon} rows"
    facts = {
        "History": f"{run.n_history} rows",
        "Monitored": f"{run.n_seen} rows",
        "False alarm": f"a chance of at most {run.alpha:g} {span}",
        "Evidence": f"{run.evidence():.3g}, against a boundary of {stream.boundary:.3g}",
    }
    found = stream.found
    if found is None:
        facts["Alarm"] = "no"
        notes = []
        if run.checker.open:
            notes.append(
                "The rows of the latest timestamp are not yet counted, since more may follow. "
                "Pass complete=True to update when a batch ends its period."
            )
        return Summary("OnlineMonitor", facts, notes=notes)

    facts["Alarm"] = _when(run.alarm_date, stream.alarm_position)
    facts["Break"] = _when(run.break_date, found.position)
    facts["What moved"] = run.what_moved()
    note = (
        "A level, mean or loss changes in its own units, and an effect in those of y for one "
        "standard deviation of its feature. The rows that raised the alarm overstate a change."
    )
    tables = {"From the break to the alarm": _changes(found, run.names)}
    return Summary("OnlineMonitor", facts, tables, list(filter(None, [run.caveat(), note])))


def _when(date: object, position: int | None) -> str:
    label = format_label(date)
    return f"row {position}" if label == str(position) else f"{label} (row {position})"


def _changes(found: Break, names: list[str]) -> pd.DataFrame:
    table = pd.DataFrame({"change": found.changes, "z": found.strengths}, index=names)
    order = np.argsort(-np.abs(found.strengths), kind="stable")
    return table.iloc[order[:_MAX_LISTED]]
