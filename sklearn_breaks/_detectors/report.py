"""What a fitted detector reports."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sklearn_breaks._input import Sample
from sklearn_breaks._results import Summary, format_label
from sklearn_breaks._scans.one_break import Outcome
from sklearn_breaks._scans.splitter import Segment

if TYPE_CHECKING:
    from sklearn_breaks._detectors.detector import BreakDetector


def summarize(detector: "BreakDetector") -> Summary:
    labels, n_breaks = detector._labels, detector.n_breaks_
    statistic = "score" if detector.statistic == "auto" else detector.statistic
    chosen_by = f"by {statistic} tests at {100 * detector.alpha:g}%"
    if detector.n_breaks is not None or detector.criterion != "test":
        chosen_by = "given" if detector.n_breaks is not None else f"by {detector.criterion.upper()}"
    facts = {
        "Rows": str(sum(estimator.n_samples_ for estimator in detector.estimators_)),
        "Breaks": f"{n_breaks or 'none'} ({chosen_by})",
        "Search": f"{detector.search}, regimes of at least {detector.min_size_} rows",
    }
    tables = {}
    if n_breaks:
        low, high = detector.confidence_intervals().T
        breaks = {"date": detector.break_dates_, "position": detector.breakpoints_}
        breaks |= {"95% from": labels[low], "to": labels[high], "p-value": detector.pvalues_}
        tables["Breaks (first row of the new regime)"] = pd.DataFrame(breaks).set_axis(
            range(1, n_breaks + 1)
        )
    edges = np.r_[0, detector.breakpoints_, len(labels)]
    notes = []
    for i, estimator in enumerate(detector.estimators_):
        span = f"{format_label(labels[edges[i]])} to {format_label(labels[edges[i + 1] - 1])}"
        caption = f"Regime {i}: {span}, {estimator.n_samples_} rows"
        if dropped := edges[i + 1] - edges[i] - estimator.n_samples_:
            caption += f" and {dropped} dropped"
        tables[caption] = estimator._coefficient_table()[["estimate", "std. error", "p-value"]]
        if not estimator.converged_:
            notes.append(f"The fit of regime {i} did not converge.")
    if detector._persistence > 0.7:
        notes.append(
            f"The errors are persistent (lag-one correlation {detector._persistence:.2f}), so the "
            "tests can miss breaks. Add lags or difference the data; or, if regimes may be short, "
            "lower trim."
        )
    if detector.n_failed_:
        notes.append(f"{detector.n_failed_} candidate fits failed and were left out.")
    return Summary("BreakDetector", facts, tables, notes)


def tabulate_tests(tests: dict[Segment, Outcome], sample: Sample) -> pd.DataFrame:
    """Return every segment tested, by its positions among the caller's rows."""
    segments = np.array(list(tests), dtype=int).reshape(-1, 2)
    outcomes = tests.values()
    return pd.DataFrame(
        {
            "start": sample.positions[segments[:, 0]],
            "stop": sample.positions[segments[:, 1] - 1] + 1,
            "statistic": np.array([outcome.statistic for outcome in outcomes]),
            "pvalue": np.array([outcome.pvalue for outcome in outcomes]),
        },
        copy=False,
    )
