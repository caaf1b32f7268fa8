"""Fitting a detector: from its options and the data to its attributes."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from sklearn_breaks._detectors.assignment import assigner
from sklearn_breaks._detectors.encoding import ENCODINGS, Encoder
from sklearn_breaks._detectors.landmarks import Landmarks, take_labels
from sklearn_breaks._detectors.regimes import Regimes
from sklearn_breaks._detectors.report import reported_positions, tabulate_tests
from sklearn_breaks._detectors.time_effects import TimeEffects, less_effects
from sklearn_breaks._estimators import FittedModel, ModelKind, kind_or_default
from sklearn_breaks._estimators.state import set_state
from sklearn_breaks._input import Sample, check_columns
from sklearn_breaks._input.table import as_column
from sklearn_breaks._input.weights import weighted
from sklearn_breaks._options import check_choice
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.bound_model import BoundModel
from sklearn_breaks._segmentation.finding import SearchResult, check_options, find_breaks
from sklearn_breaks._segmentation.intervals import DateIntervals
from sklearn_breaks._segmentation.options import SearchOptions
from sklearn_breaks._segmentation.time_terms import (
    TimeTerms,
    add_time_terms,
    check_time_options,
    warn_if_trending,
)
from sklearn_breaks._segmentation.variance import find_breaks_with_variance
from sklearn_breaks._stability.single_break import draw_seed
from sklearn_breaks._warn import once_a_fit


@once_a_fit()
def fit_detector(detector: Any, X: Any, y: Any, sample_weight: Any = None) -> Sample:
    """Fit a `BreakDetector` in place, and return the sample that it read."""
    options = _checked_options(detector)
    kind = kind_or_default(detector.estimator, y, detector.missing)
    table = as_column(X) if kind.target == "unused" else X
    sample = kind.read(table, y, time=detector.time, missing=detector.missing)
    sample = weighted(sample, sample_weight)
    if kind.target == "optional":  # a moment function may have read one series, too
        table = as_column(X)
    given = BoundModel.bind(kind, sample, detector.changing)
    terms = add_time_terms(given, detector.noise, detector.trend, detector.season)

    found, is_variance = _search(detector, terms.bound, options)
    edges = found.partition.edges
    if not all(is_variance) and detector.n_breaks is None and not detector.trend:
        warn_if_trending(terms, is_variance.count(False))
    breakpoints = sample.position_of(list(edges[1:-1]))
    effects = TimeEffects.fit(terms, edges)
    models = _fit_regimes(kind, terms, effects, edges, detector.changing)
    intervals = DateIntervals(sample, edges, found.reaches)
    expanded, level_changes = kind.changing_columns(given.model, sample.table)
    reported = reported_positions(breakpoints, intervals)
    regimes = Regimes(
        kind=kind,
        models=models,
        assigner=assigner(sample, breakpoints),
        encoder=Encoder(detector.encode, len(models), expanded, level_changes),
        intervals=intervals,
        landmarks=Landmarks(sample.labels, reported),
        persistence=_persistence(terms.bound, options),
        time_effects=effects,
        is_variance=tuple(is_variance),
        is_series=table is not X,
        time_column=sample.table.time_column,
    )

    # Only now, so that a fit that fails leaves the detector as it was.
    check_columns(detector, table, reset=True)
    set_state(detector, regimes)
    detector.estimators_ = [model.estimator for model in models]
    detector.n_breaks_ = found.partition.n_breaks
    detector.breakpoints_ = breakpoints
    detector.break_dates_ = take_labels(sample.labels, breakpoints)
    detector.pvalues_ = found.pvalues
    detector.detection_order_ = np.array(found.partition.order, dtype=int)
    detector.segment_tests_ = tabulate_tests(found.tests, sample)
    detector.criterion_values_ = found.criterion_values
    detector.is_optimal_ = found.is_optimal
    detector.n_failed_ = found.n_failed
    detector.min_size_ = found.min_size
    return sample


def _search(
    detector: Any, bound: BoundModel, options: SearchOptions
) -> tuple[SearchResult, list[bool]]:
    """Return the breaks, and which of them are in the variance alone."""
    workers = Workers(detector.n_jobs, detector.verbose)
    seed = draw_seed(detector.random_state, detector.n_bootstrap)
    if detector.variance:
        return find_breaks_with_variance(bound, options, workers, seed)
    found = find_breaks(bound, options, workers, seed)
    return found, [False] * found.partition.n_breaks


def _fit_regimes(
    kind: ModelKind,
    terms: TimeTerms,
    effects: TimeEffects | None,
    edges: Sequence[int],
    changing: Any,
) -> Sequence[FittedModel]:
    """Fit the regimes' models to what the trend and the season leave."""
    sample = terms.given.sample
    if effects is None or not effects.adds_up:
        return kind.fit_regimes(sample, terms.given.model, edges)
    regimes = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    sample = less_effects(sample, effects.at(terms.time, regimes))
    return kind.fit_regimes(sample, kind.bind(sample, changing), edges)


def _persistence(bound: BoundModel, options: SearchOptions) -> float:
    return bound.noise.fitted.persistence.correlation if options.statistic == "auto" else 0.0


def _checked_options(detector: Any) -> SearchOptions:
    """Check the detector's options, and return those of the search."""
    names = [field.name for field in fields(SearchOptions)]
    options = SearchOptions(**{name: getattr(detector, name) for name in names})
    check_options(options)
    check_choice("encode", detector.encode, ENCODINGS)
    check_choice("handle_untimed", detector.handle_untimed, ("warn", "last", "error"))
    check_time_options(detector.noise, detector.trend, detector.season)
    if not isinstance(detector.variance, bool | np.bool_):
        raise ValueError(f"variance must be True or False; got {detector.variance!r}.")
    return options
