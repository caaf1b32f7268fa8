"""From a detector's sample to its breaks and its regimes' models, through periods if need be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_breaks._calendar.changing import Changing
from sklearn_breaks._calendar.effects import TimeEffects, less_effects
from sklearn_breaks._calendar.gaps import bridged
from sklearn_breaks._calendar.time_terms import TimeTerms, add_time_terms
from sklearn_breaks._detectors.variance import find_breaks_with_variance
from sklearn_breaks._gmm.estimators.protocol import FittedModel, ModelKind
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._input import Sample
from sklearn_breaks._panel.problem import problem_by_period
from sklearn_breaks._panel.regimes import UnitIntercepts, fit_panel_regimes
from sklearn_breaks._search.finding import SearchResult, find_breaks
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.cross_check import warn_if_breaks_differ
from sklearn_breaks._stability.scorers import choose_scorer
from sklearn_breaks._stability.single_break import draw_seed
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.warn import deferring_warnings


@dataclass(frozen=True)
class SearchOutcome:
    """What a search leaves behind. Where rows share times, its own rows are the periods."""

    terms: TimeTerms
    found: SearchResult
    is_variance: list[bool]  # whether each break is in the variance alone
    effects: TimeEffects | None = None
    # The rows' model, unless they are a panel's: its regimes have no use for it, and it is large.
    model: MomentModel | None = None

    @property
    def problem(self) -> BreakProblem:
        return self.terms.problem

    @property
    def edges(self) -> tuple[int, ...]:
        return self.found.partition.edges


def search(detector: Any, kind: ModelKind, sample: Sample, options: SearchOptions) -> SearchOutcome:
    """Find the breaks. A panel is searched twice, as unknown breaks bias its units' effects."""
    changing = Changing.read(detector.changing, kind, sample.table, detector.trend, detector.season)
    given = BreakProblem.bind(kind, sample, changing.parameters)
    with deferring_warnings() as held:
        searched = _search_once(detector, given, changing, options)
    is_panel = sample.table.units is not None
    if is_panel and searched.found.partition.n_breaks and searched.problem.has_noise_model:
        searched = _search_once(detector, given, changing, options, searched.edges)
    else:
        for warning in held:
            warning.issue()
    effects = TimeEffects.fit(searched.terms, searched.edges, given)
    return replace(searched, effects=effects, model=None if is_panel else given.model)


def _search_once(
    detector: Any,
    given: BreakProblem,
    changing: Changing,
    options: SearchOptions,
    edges: Sequence[int] | None = None,
) -> SearchOutcome:
    problem = problem_by_period(
        given,
        detector.noise,
        by_unit=options.has_default_test,
        keep_rows=detector.variance or options.search == "global",
        edges=edges,
    )
    terms = add_time_terms(problem, detector.noise, detector.trend, detector.season, changing)
    problem = bridged(terms.problem) if options.has_default_test else terms.problem
    workers = Workers(detector.n_jobs, detector.verbose)
    seed = draw_seed(detector.random_state, detector.n_bootstrap)
    if detector.variance:
        found, is_variance = find_breaks_with_variance(problem, options, workers, seed)
    else:
        found = find_breaks(choose_scorer(problem, options, workers, seed), options)
        is_variance = [False] * found.partition.n_breaks
    warn_if_breaks_differ(problem, options, found.partition.edges[1:-1], found.min_size)
    return SearchOutcome(terms, found, is_variance)


def fit_regimes(
    kind: ModelKind, sample: Sample, searched: SearchOutcome
) -> tuple[Sequence[FittedModel], UnitIntercepts | None]:
    """Fit the regimes' models to what the trend and the season leave."""
    edges = searched.edges
    changing = searched.terms.changing.parameters
    starts = searched.problem.first_rows()
    model = searched.model
    if searched.effects is not None and searched.effects.adds_up:
        regimes = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        amounts = searched.effects.at(searched.terms.time, regimes)
        sample = less_effects(sample, amounts.repeat(np.diff(starts), axis=1))
        model = None
    rows = starts[list(edges)].tolist()
    if sample.table.units is not None:
        return fit_panel_regimes(kind, sample, searched.terms.given.model, rows, changing)
    return kind.fit_regimes(sample, model or kind.bind(sample, changing), rows), None
