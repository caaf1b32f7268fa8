"""What a monitor has seen, in words and tables."""

from sklearn_breaks._monitoring.alarms import alarm_table, change_table
from sklearn_breaks._monitoring.labels import format_when
from sklearn_breaks._monitoring.state import MonitorState
from sklearn_breaks._utils.summary import Summary, format_number

_MAX_LISTED = 8


def summarize(run: MonitorState) -> Summary:
    run.release()
    facts = _facts(run)
    tables = {}
    notes = []
    if run.alarmed is not None:
        alarm = run.alarms[-1]
        facts["Alarm"] = format_when(alarm.date, alarm.position)
        facts["Break"] = format_when(alarm.break_date, alarm.break_position)
        facts["What moved"] = alarm.what_moved
        facts["How far"] = f"from {format_number(alarm.before)} to {format_number(alarm.after)}"
        changes = change_table(run.alarmed, run.watched)
        tables["From the break to the alarm"] = changes.head(_MAX_LISTED)
        notes += [] if alarm.caveat is None else [alarm.caveat]
        notes.append(
            "In the table a level, mean or loss changes in its own units, and an effect in those "
            "of y for one standard deviation of its feature. The rows that raised the alarm "
            "overstate a change."
        )
    if len(run.alarms) > 1:
        tables[f"The latest of {len(run.alarms)} alarms"] = alarm_table(run.alarms).tail(
            _MAX_LISTED
        )
    if len(faults := run.inputs.table()):
        tables["Input faults"] = faults.tail(_MAX_LISTED)
    if run.learner is not None and not run.is_watching:
        facts["Now"] = (
            f"learning the new regime, with {run.learner.n_missing} observations to go; "
            "until then there can be no alarm"
        )
    if run.is_watching and run.stream.excess is not None:
        notes.append("There has been a break, but it is not known to be larger than min_change.")
    if run.is_watching and run.checker.open:
        notes.append(
            "The rows of the latest timestamp are not yet counted, since more may follow. "
            "Pass complete=True to update when a batch ends its period."
        )
    return Summary("OnlineMonitor", facts, tables, notes)


def _facts(run: MonitorState) -> dict[str, str]:
    alpha, horizon, *_ = run.rule
    evidence = run.stream.latest_evidence
    span = "ever" if run.learner is None else "in each regime"
    span = span if horizon is None else f"in {horizon} rows"
    n_dropped = run.n_seen - run.n_used
    dropped = f", of which {n_dropped} were left out for missing values" if n_dropped else ""
    return {
        "History": f"{run.n_history} rows",
        "Monitored": f"{run.n_seen} rows{dropped}",
        "False alarm": f"a chance of at most {alpha:g} {span}",
        "Evidence": f"{evidence:.3g}, against a boundary of {1 / alpha:.3g}",
        "Alarm": "no",
    }
