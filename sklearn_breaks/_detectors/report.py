"""What a fitted detector reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._detectors.changes import (
    Change,
    changes_at_breaks,
    largest_changes,
    regime_table,
)
from sklearn_breaks._detectors.outliers import Outliers
from sklearn_breaks._detectors.regimes import regimes_of
from sklearn_breaks._detectors.sentences import describe_breaks
from sklearn_breaks._gmm.estimators.first_stage import WEAK_NOTE
from sklearn_breaks._gmm.estimators.fitting import weak_first_stage
from sklearn_breaks._input import Sample
from sklearn_breaks._input.columns import listing
from sklearn_breaks._search.drifting import DRIFT_ADVICE
from sklearn_breaks._search.intervals import DateIntervals
from sklearn_breaks._search.scorer import SegmentTest
from sklearn_breaks._search.splitter import Segment
from sklearn_breaks._utils.min_change import read_min_change
from sklearn_breaks._utils.summary import Summary, format_label
from sklearn_breaks._utils.typing import Array

BREAK_COLUMNS = ("date", "position", "lower", "upper", "pvalue", "changed")
CHANGE_COLUMNS = ("date", "position", "parameter", "before", "after", "change", "std_error")
OUTLIER_COLUMNS = ("date", "position", "size")
_LEVEL = 0.95
_PERSISTENT = 0.7  # a lag-one correlation at which the tests have lost much of their power


def reported_positions(breakpoints: Array, intervals: DateIntervals, largest: Array) -> Array:
    """Return the positions, besides the first and the last, whose labels a summary shows."""
    return np.concatenate([breakpoints - 1, breakpoints, intervals(_LEVEL).ravel(), largest])


def summarize(detector: Any) -> Summary:
    tables = _regime_tables(detector)
    if detector.n_breaks_:
        tables = {"Breaks (first row of the new regime)": _break_table(detector), **tables}
    return Summary("BreakDetector", _facts(detector), tables, _notes(detector))


def _facts(detector: Any) -> dict[str, str]:
    if detector.n_breaks is not None:
        chosen_by = "given"
    elif detector.criterion == "size":
        chosen_by = "by size"
    elif detector.criterion != "test":
        chosen_by = f"by {detector.criterion.upper()}"
    else:
        tests = "tests" if detector.statistic == "auto" else f"{detector.statistic} tests"
        chosen_by = f"by {tests} at {100 * detector.alpha:g}%"
    regimes = regimes_of(detector)
    if read_min_change(detector.min_change):
        chosen_by += f", of at least {detector.min_change}"
    facts = {"Breaks": f"{detector.n_breaks_ or 'none'} ({chosen_by})"}
    if detector.is_drifting_:
        facts["Drift"] = "yes, so the model is not stable"
    facts |= describe_breaks(detector)
    facts["Rows"] = regimes.rows
    if regimes.outliers is not None:
        facts["Outliers"] = f"{len(regimes.outliers.sizes)} (see outliers_)"
    shortest = f"{detector.min_size_} {regimes.min_size_steps}"
    facts["Search"] = f"{regimes.search}, regimes of at least {shortest}"
    if regimes.time_effects is not None:
        facts |= regimes.time_effects.describe()
    if detector.trend:
        facts.setdefault("Trend", "none")
    if detector.season is not None:
        facts.setdefault("Season", "none")
    return facts


def tabulate_breaks(detector: Any) -> pd.DataFrame:
    regimes = regimes_of(detector)
    low, high = regimes.intervals(_LEVEL).T
    columns = {
        "date": detector.break_dates_,
        "position": detector.breakpoints_,
        "lower": regimes.row_labels.at(low),
        "upper": regimes.row_labels.at(high),
        "pvalue": detector.pvalues_,
        "changed": pd.Index(largest_changes(regimes), dtype=str),
    }
    return pd.DataFrame(columns)


def tabulate_changes(detector: Any) -> pd.DataFrame:
    changes = changes_at_breaks(regimes_of(detector))
    breaks = np.arange(len(changes)).repeat([len(each) for each in changes])
    rows = [(*change, change.change) for each in changes for change in each]
    table = pd.DataFrame(rows, columns=[*Change._fields, "change"])
    table = table.astype(dict.fromkeys(table, float) | {"parameter": str})
    table["date"] = detector.break_dates_[breaks]
    table["position"] = detector.breakpoints_[breaks]
    return table[list(CHANGE_COLUMNS)]


def tabulate_outliers(detector: Any) -> pd.DataFrame:
    regimes = regimes_of(detector)
    none = np.zeros(0, dtype=np.intp)
    found = regimes.outliers or Outliers(regimes.row_labels.at(none), none, np.zeros(0), none)
    columns = found.labels, found.positions, found.sizes
    table = pd.DataFrame(dict(zip(OUTLIER_COLUMNS, columns, strict=True)))
    if regimes.kind.target == "unused" and len(regimes.encoder.expanded) > 1:
        table["series"] = regimes.models[0].coefficient_table().index[found.series]
    return table


def _break_table(detector: Any) -> pd.DataFrame:
    headings = {"lower": "95% from", "upper": "to", "pvalue": "p-value"}
    table = tabulate_breaks(detector).rename(columns=headings)
    return table.set_axis(range(1, detector.n_breaks_ + 1))


def _regime_tables(detector: Any) -> dict[str, pd.DataFrame]:
    regimes = regimes_of(detector)
    edges = np.r_[0, detector.breakpoints_, regimes.row_labels.n_rows]
    firsts = regimes.row_labels.at(edges[:-1])
    lasts = regimes.row_labels.at(edges[1:] - 1)
    tables = {}
    for i, model in enumerate(regimes.models):
        span = f"{format_label(firsts[i])} to {format_label(lasts[i])}"
        caption = f"Regime {i}: {span}, {model.n_rows} rows"
        if dropped := edges[i + 1] - edges[i] - model.n_rows:
            caption += f" and {dropped} dropped"
        tables[caption] = regime_table(regimes, i)
        if (first_stage := weak_first_stage(model.estimator)) is not None:
            tables[f"Regime {i} has weak instruments"] = first_stage.robust_table()
    return tables


def _notes(detector: Any) -> list[str]:
    regimes = regimes_of(detector)
    notes = [
        f"The fit of regime {i} did not converge."
        for i, model in enumerate(regimes.models)
        if not model.converged
    ]
    if any(weak_first_stage(model.estimator) for model in regimes.models):
        notes.append(WEAK_NOTE)
    if detector.is_drifting_:
        dates = listing(map(format_label, regimes.row_labels.at(regimes.largest_changes)), 5)
        largest = f"Its largest changes are at {dates}. " if dates else ""
        notes.append(f"The model drifts inside its regimes. {largest}{DRIFT_ADVICE}")
    elif regimes.persistence > _PERSISTENT:
        notes.append(
            f"The errors are persistent (like an AR({regimes.persistence:.2f}) series), so the "
            "tests can miss breaks. Add lags, trend= or season=, or difference the data."
        )
    if detector.n_failed_:
        notes.append(f"{detector.n_failed_} candidate fits failed and were left out.")
    return notes


def columns_of_tests(tests: Mapping[Segment, SegmentTest], sample: Sample) -> dict[str, Array]:
    """Return every segment tested, by its positions among the caller's rows."""
    segments = np.array(list(tests), dtype=int).reshape(-1, 2)
    outcomes = tests.values()
    return {
        "start": sample.position_of(segments[:, 0]),
        "stop": sample.positions[segments[:, 1] - 1] + 1,
        "statistic": np.array([outcome.statistic for outcome in outcomes]),
        "pvalue": np.array([outcome.pvalue for outcome in outcomes]),
    }
