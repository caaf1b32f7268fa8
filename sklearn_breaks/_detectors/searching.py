"""From a detector's sample to its breaks and its regimes' models, through periods if need be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sklearn_breaks._calendar.changing import Changing
from sklearn_breaks._calendar.effects import TimeEffects, less_effects
from sklearn_breaks._calendar.gaps import bridged
from sklearn_breaks._calendar.time_terms import TimeTerms, add_time_terms
from sklearn_breaks._calendar.unnamed_season import without_unnamed_season
from sklearn_breaks._detectors.variance import find_breaks_with_variance
from sklearn_breaks._gmm.estimators.protocol import FittedModel, ModelKind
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
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import deferring_warnings


@dataclass(frozen=True)
class SearchOutcome:
    """What a search leaves behind. Where rows share times, its own rows are the periods."""

    terms: TimeTerms
    found: SearchResult
    is_variance: list[bool]  # whether each break is in the variance alone
    # The rows' own problem. It is large, so a panel with no trend or season does not keep it.
    given: BreakProblem | None = None

    @property
    def problem(self) -> BreakProblem:
        return self.terms.problem

    @property
    def edges(self) -> tuple[int, ...]:
        return self.found.partition.edges

    @property
    def sample(self) -> Sample:
        return self.problem.given_sample

    @cached_property
    def first_rows(self) -> Array:
        return self.problem.first_rows()


class RegimeFits(NamedTuple):
    """Each regime's model, and what their predictions leave out."""

    models: Sequence[FittedModel]
    unit_intercepts: UnitIntercepts | None
    time_effects: TimeEffects | None


def search_sample(
    detector: Any, kind: ModelKind, sample: Sample, options: SearchOptions
) -> SearchOutcome:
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
    has_time_terms = searched.terms.has_trend or searched.terms.season is not None
    return replace(searched, given=given) if has_time_terms or not is_panel else searched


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
    if options.is_default_method:
        terms = replace(terms, problem=without_unnamed_season(terms.problem))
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


def fit_regimes(kind: ModelKind, searched: SearchOutcome, edges: Sequence[int]) -> RegimeFits:
    """Fit the trend and the season, and a model between each two edges to what they leave."""
    sample, terms, starts = searched.sample, searched.terms, searched.first_rows
    changing = terms.changing.parameters
    effects = model = None
    if searched.given is not None:
        effects = TimeEffects.fit(terms, edges, searched.given)
        model = searched.given.model
    if effects is not None and effects.adds_up:
        regimes = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        amounts = effects.at(terms.time, regimes)
        sample = less_effects(sample, amounts.repeat(np.diff(starts), axis=1))
        model = None
    rows = starts[list(edges)].tolist()
    if sample.table.units is not None:
        models, intercepts = fit_panel_regimes(kind, sample, terms.given.model, rows, changing)
        return RegimeFits(models, intercepts, effects)
    models = kind.fit_regimes(sample, model or kind.bind(sample, changing), rows)
    return RegimeFits(models, None, effects)
