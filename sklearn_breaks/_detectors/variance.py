"""Breaks in the size of the errors, as breaks in the mean of their absolute innovations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.moments import mean_model
from sklearn_breaks._gmm.solvers import GMMMethod
from sklearn_breaks._noise.whitener import whiten_each
from sklearn_breaks._panel.row_errors import row_error_sizes
from sklearn_breaks._search.finding import SearchResult, check_options, find_breaks
from sklearn_breaks._search.intervals import DateInterval
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.splitter import Partition
from sklearn_breaks._stability.scorers import choose_scorer
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.warn import deferring_warnings
from sklearn_breaks.exceptions import DriftWarning

# A variance break whose interval at this level holds a break in the parameters is that break.
_SAME_BREAK = 0.999


def find_breaks_with_variance(
    problem: BreakProblem, options: SearchOptions, workers: Workers, seed: int
) -> tuple[SearchResult, list[bool]]:
    """Return the breaks of both kinds, and which of them are in the variance alone.

    The two searches share the level. Given `n_breaks`, it keeps that many of the clearest.
    """
    options = replace(options, alpha=options.alpha / 2)
    try:
        check_options(options)
    except ValueError as error:
        raise ValueError(
            f"variance=True gives each of two searches half of alpha. {error}"
        ) from None
    of_parameters = find_breaks(choose_scorer(problem, options, workers, seed), options)
    is_variance = [False] * of_parameters.partition.n_breaks
    if problem.noise.is_absent or not problem.noise.cuts.capacity():
        return of_parameters, is_variance
    sizes = _innovation_sizes(problem, of_parameters.partition)
    with deferring_warnings() as deferred:
        of_variance = find_breaks(choose_scorer(sizes, options, workers, seed), options)
    for warning in deferred:
        if not issubclass(warning.category, DriftWarning):  # a variance may wander freely
            warning.issue()

    tests = of_parameters.any_break, of_variance.any_break
    of_parameters = replace(of_parameters, any_break=lambda: min(1.0, *(2 * p() for p in tests)))
    breaks = _breaks(of_parameters, is_variance=False)
    if options.n_breaks is not None:
        return _merged(of_parameters, sorted(breaks + _breaks(of_variance, True)), options.n_breaks)
    dates = np.array(of_parameters.partition.edges[1:-1])
    for each in _breaks(of_variance, is_variance=True):
        before, after = each.interval.extent(_SAME_BREAK)
        if not ((each.row - before <= dates) & (dates <= each.row + after)).any():
            breaks.append(each)
    return _merged(of_parameters, sorted(breaks), options.max_breaks)


def _innovation_sizes(problem: BreakProblem, partition: Partition) -> BreakProblem:
    if (of_rows := row_error_sizes(problem, partition.edges)) is not None:
        return of_rows
    noise = problem.noise
    innovations = whiten_each(
        [each.with_scale(None) for each in noise.whiteners], noise.errors_of(partition.edges)
    )
    model = mean_model(np.abs(innovations), np.ones(len(innovations), dtype=bool))
    return BreakProblem(problem.sample, model, GMMMethod(), problem.independent, problem.has_trend)


class _Break(NamedTuple):
    pvalue: float
    row: int
    is_variance: bool
    interval: DateInterval


def _breaks(found: SearchResult, is_variance: bool) -> list[_Break]:
    rows = found.partition.edges[1:-1]
    pvalues = np.nan_to_num(found.pvalues, nan=1.0)
    return [
        _Break(pvalue, row, is_variance, interval)
        for pvalue, row, interval in zip(pvalues, rows, found.intervals, strict=True)
    ]


def _merged(
    found: SearchResult, clearest_first: list[_Break], max_count: int | None
) -> tuple[SearchResult, list[bool]]:
    """Return the result with as many of these breaks as leave every regime long enough."""
    partition = Partition((0, found.partition.edges[-1]))
    kept: list[_Break] = []
    for each in clearest_first:
        has_room = np.abs(np.subtract(partition.edges, each.row)).min() >= found.min_size
        if has_room and len(kept) != max_count:
            partition = partition.adding(each.row)
            kept.append(each)
    kept.sort(key=lambda each: each.row)
    is_variance = [each.is_variance for each in kept]
    merged = replace(
        found,
        partition=partition,
        pvalues=np.array([each.pvalue for each in kept]),
        intervals=[each.interval for each in kept],
        is_optimal=found.is_optimal and not any(is_variance),
    )
    return merged, is_variance
