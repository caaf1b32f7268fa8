"""Breaks in the size of the errors, as breaks in the mean of their absolute innovations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_breaks._moments import mean_model
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.bound_model import BoundModel
from sklearn_breaks._scans.noise.whitener import whiten_each
from sklearn_breaks._scans.splitter import Partition
from sklearn_breaks._segmentation.finding import SearchResult, find_breaks
from sklearn_breaks._segmentation.intervals import Reach
from sklearn_breaks._segmentation.options import SearchOptions
from sklearn_breaks._segmentation.row_errors import row_error_sizes
from sklearn_breaks._solvers import GMMMethod

# A variance break whose interval at this level holds a break in the parameters is that break.
_SAME_BREAK = 0.999


def find_breaks_with_variance(
    bound: BoundModel, options: SearchOptions, workers: Workers, seed: int
) -> tuple[SearchResult, list[bool]]:
    """Return the breaks of both kinds, and which of them are in the variance alone.

    The two searches share the level. Given `n_breaks`, it keeps that many of the clearest.
    """
    options = replace(options, alpha=options.alpha / 2)
    of_parameters = find_breaks(bound, options, workers, seed)
    is_variance = [False] * of_parameters.partition.n_breaks
    if bound.noise.is_absent or not bound.noise.cuts.capacity():
        return of_parameters, is_variance
    sizes = _innovation_sizes(bound, of_parameters.partition)
    of_variance = find_breaks(sizes, options, workers, seed)

    tests = of_parameters.any_break, of_variance.any_break
    of_parameters = replace(of_parameters, any_break=lambda: min(1.0, *(2 * p() for p in tests)))
    breaks = _breaks(of_parameters, is_variance=False)
    if options.n_breaks is not None:
        return _merged(of_parameters, sorted(breaks + _breaks(of_variance, True)), options.n_breaks)
    dates = np.array(of_parameters.partition.edges[1:-1])
    for each in _breaks(of_variance, is_variance=True):
        before, after = each.reach.reach(_SAME_BREAK)
        if not ((each.row - before <= dates) & (dates <= each.row + after)).any():
            breaks.append(each)
    return _merged(of_parameters, sorted(breaks), options.max_breaks)


def _innovation_sizes(bound: BoundModel, partition: Partition) -> BoundModel:
    if (of_rows := row_error_sizes(bound, partition.edges)) is not None:
        return of_rows
    noise = bound.noise
    innovations = whiten_each(noise.fitted.whiteners, noise.errors_of(partition.edges).errors)
    model = mean_model(np.abs(innovations), np.ones(len(innovations), dtype=bool))
    return replace(bound, model=model, method=GMMMethod(), n_absorbed=0, periods=None)


class _Break(NamedTuple):
    pvalue: float
    row: int
    is_variance: bool
    reach: Reach


def _breaks(found: SearchResult, is_variance: bool) -> list[_Break]:
    rows = found.partition.edges[1:-1]
    pvalues = np.nan_to_num(found.pvalues, nan=1.0)
    return [
        _Break(pvalue, row, is_variance, reach)
        for pvalue, row, reach in zip(pvalues, rows, found.reaches, strict=True)
    ]


def _merged(
    found: SearchResult, clearest_first: list[_Break], most: int | None
) -> tuple[SearchResult, list[bool]]:
    """Return the result with as many of these breaks as leave every regime long enough."""
    partition = Partition((0, found.partition.edges[-1]))
    kept: list[_Break] = []
    for each in clearest_first:
        has_room = np.abs(np.subtract(partition.edges, each.row)).min() >= found.min_size
        if has_room and len(kept) != most:
            partition = partition.adding(each.row)
            kept.append(each)
    kept.sort(key=lambda each: each.row)
    is_variance = [each.is_variance for each in kept]
    merged = replace(
        found,
        partition=partition,
        pvalues=np.array([each.pvalue for each in kept]),
        reaches=[each.reach for each in kept],
        is_optimal=found.is_optimal and not any(is_variance),
    )
    return merged, is_variance
