"""Fitting a detector: from its options and the data to its attributes."""

from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_breaks._adapters.broken_inputs import broken_regressors, warn_of_dropped_rows
from sklearn_breaks._adapters.kinds import fitting_with, read_for
from sklearn_breaks._calendar.time_terms import (
    check_time_options,
)
from sklearn_breaks._detectors.assignment import assigner
from sklearn_breaks._detectors.encoding import ENCODINGS, Encoder
from sklearn_breaks._detectors.measures import measure
from sklearn_breaks._detectors.merging import without_small_changes
from sklearn_breaks._detectors.outliers import find_outliers
from sklearn_breaks._detectors.regimes import Regimes
from sklearn_breaks._detectors.report import columns_of_tests, reported_positions
from sklearn_breaks._detectors.sampled_labels import SampledLabels, take_labels
from sklearn_breaks._detectors.searching import fit_regimes, search_sample
from sklearn_breaks._detectors.settled import SettledRegimes
from sklearn_breaks._detectors.std_errors import has_dependent_noise
from sklearn_breaks._input import Sample, check_columns
from sklearn_breaks._input.weights import weighted
from sklearn_breaks._search.finding import SearchResult, check_options
from sklearn_breaks._search.intervals import DateIntervals
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._utils.min_change import read_min_change
from sklearn_breaks._utils.options import check_choice, check_flag
from sklearn_breaks._utils.state import set_state
from sklearn_breaks._utils.warn import once_a_fit


class Detection(NamedTuple):
    """What a fit worked out that the detector does not keep."""

    sample: Sample
    found: SearchResult


@once_a_fit()
def detect(
    detector: Any, X: Any, y: Any = None, sample_weight: Any = None, **params: Any
) -> Detection:
    """Fit a `BreakDetector` in place."""
    options = checked_options(detector)
    reading = {"unit": detector.unit, "time": detector.time, "missing": detector.missing}
    kind, sample = read_for(detector.estimator, X, y, **reading)
    sample = weighted(sample, sample_weight)
    warn_of_dropped_rows(sample)
    with fitting_with(kind, params):
        searched = search_sample(detector, kind, sample, options)
    if (min_change := read_min_change(detector.min_change)) is not None:
        searched = without_small_changes(kind, searched, min_change, detector.variance)
    found = searched.found
    periods = searched.problem.sample  # the sample itself, unless rows share times
    breakpoints = periods.position_of(list(searched.edges[1:-1]))
    fits = fit_regimes(kind, searched, searched.edges)
    models, unit_intercepts, time_effects = fits
    intervals = DateIntervals(periods, searched.edges, found.intervals)
    expanded, level_changes = kind.changing_columns(searched.terms.given.model, sample.table)
    largest = periods.position_of(found.drift.largest_changes if found.drift else [])
    reported = partial(reported_positions, breakpoints, intervals, largest)
    regimes = Regimes(
        kind=kind,
        models=models,
        assigner=assigner(sample, breakpoints),
        encoder=Encoder(detector.encode, len(models), expanded, level_changes),
        intervals=intervals,
        row_labels=SampledLabels(sample.labels, reported),
        persistence=_persistence(searched.problem, options),
        time_effects=time_effects,
        measures=measure(SettledRegimes.of(kind, searched, fits), detector.variance),
        outliers=find_outliers(searched),
        broken_inputs=broken_regressors(sample, searched.first_rows[list(searched.edges)], models),
        is_variance=tuple(searched.is_variance),
        largest_changes=largest,
        search=found.search,
        segment_tests=columns_of_tests(found.tests, periods),
        time_column=sample.table.time_column,
        unit_column=None if sample.table.units is None else sample.table.units.column,
        unit_intercepts=unit_intercepts,
        rows=searched.problem.describe_rows(),
        is_by_period=periods is not sample,
        min_size_steps="rows" if detector.unit is None else "periods",
    )

    # Only now, so that a fit that fails leaves the detector as it was.
    check_columns(detector, kind.as_table(X, None, None), reset=True)
    set_state(detector, regimes)
    detector.estimators_ = [model.estimator for model in models]
    detector.n_breaks_ = found.partition.n_breaks
    detector.breakpoints_ = breakpoints
    detector.break_dates_ = take_labels(sample.labels, breakpoints)
    detector.pvalues_ = found.pvalues
    detector.detection_order_ = np.array(found.partition.order, dtype=int)
    detector.criterion_values_ = found.criterion_values
    detector.is_drifting_ = found.drift is not None
    detector.is_optimal_ = found.is_optimal
    detector.n_failed_ = found.n_failed
    detector.min_size_ = searched.problem.as_min_size(found.min_size)
    if periods is not sample and detector.unit is None and detector.min_size is not None:
        detector.min_size_ = detector.min_size
    vars(detector).pop("unit_effects_", None)
    if unit_intercepts is not None:
        detector.unit_effects_ = unit_intercepts.table(sample.table.names)
    return Detection(sample, found)


def _persistence(problem: BreakProblem, options: SearchOptions) -> float:
    is_measured = options.statistic == "auto" and has_dependent_noise(problem)
    return problem.noise.persistence.correlation if is_measured else 0.0


def checked_options(detector: Any) -> SearchOptions:
    """Check the detector's options, and return those of the search."""
    names = [field.name for field in fields(SearchOptions)]
    options = SearchOptions(**{name: getattr(detector, name) for name in names})
    check_options(options)
    read_min_change(detector.min_change)
    check_choice("encode", detector.encode, ENCODINGS)
    check_choice("handle_untimed", detector.handle_untimed, ("warn", "last", "error"))
    check_time_options(detector.noise, detector.trend, detector.season)
    check_flag("variance", detector.variance)
    return options
