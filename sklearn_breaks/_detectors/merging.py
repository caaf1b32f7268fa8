"""The option `min_change`: joining the regimes that differ by too little to matter."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from sklearn_breaks._detectors.searching import SearchOutcome, fit_regimes
from sklearn_breaks._detectors.settled import SettledRegimes
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._search.finding import SearchResult
from sklearn_breaks._utils.min_change import MinChange
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import deferring_warnings

# How far a later regime lies from an earlier one, in least changes.
Distance = Callable[[int, int], float]


def without_small_changes(
    kind: ModelKind, searched: SearchOutcome, least: MinChange, of_variance: bool
) -> SearchOutcome:
    """Return the outcome with only the breaks that matter."""
    with deferring_warnings():  # about regimes that the user may never see
        regimes = SettledRegimes.of(kind, searched, fit_regimes(kind, searched, searched.edges))
    if least.is_share:
        _check_levels(regimes, least)
    kept = _complete_linkage(_distance(regimes, least, of_variance), len(regimes))
    if len(kept) == len(searched.is_variance):
        return searched
    is_variance = [searched.is_variance[index] for index in kept]
    return replace(searched, found=_keeping(searched.found, kept), is_variance=is_variance)


def _check_levels(regimes: SettledRegimes, least: MinChange) -> None:
    """Raise if a share has no level to refer to."""
    sample = regimes.sample
    if not regimes.has_residuals or (sample.y is None and not regimes.predicts):
        raise ValueError(
            "min_change cannot be a share for a moment function, whose moments have a level of "
            "zero. Give it as a number in their units."
        )
    if sample.y is None:
        for column in np.flatnonzero(regimes.searched.terms.given.model.changing):
            least.amount(sample.X[:, column], sample.table.names[column] or "the series")
    elif sample.classes is None:
        for values in regimes.target(sample):
            least.amount(values)


def _distance(regimes: SettledRegimes, least: MinChange, of_variance: bool) -> Distance:
    """Measure a change by how far it moves the fitted values of the later regime's rows."""

    @cache
    def errors(regime: int) -> Array:
        return regimes.errors(regime, regime)

    def mean(series: Array, regime: int) -> Array:
        return np.average(series, axis=1, weights=regimes.part(regime).weights)

    @cache
    def spread(regime: int) -> Array:
        return np.sqrt(mean(regimes.own_errors(regime) ** 2, regime))

    @cache
    def amounts(regime: int) -> Array | float:
        if not least.is_share:
            return least.value
        return least.value * np.abs(mean(regimes.target(regimes.part(regime)), regime))

    @cache
    def distance(earlier: int, later: int) -> float:
        before, after = regimes.common_unit_effects(earlier, later)
        moves = regimes.errors(earlier, later) - errors(later)
        if len(before) in (1, len(moves)):
            moves += (after - before)[:, None]
        if regimes.has_residuals:
            sizes = np.sqrt(mean(moves**2, later))
        else:
            sizes = np.abs(mean(moves, later))
        if of_variance:
            sizes = np.maximum(sizes, np.abs(spread(later) - spread(earlier)))
        # Any move from a level of zero is an infinite share, and one that is NaN may be large.
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(sizes == 0, 0.0, sizes / amounts(earlier))
        return float(np.nan_to_num(ratios, nan=np.inf).max())

    return distance


def _complete_linkage(distance: Distance, n_regimes: int) -> list[int]:
    """Return the breaks that are left when neighbours are joined, the closest first.

    Every two regimes of a group lie less than one apart, so small steps that add up stay apart.
    """
    groups = [range(regime, regime + 1) for regime in range(n_regimes)]

    @cache
    def gap(earlier: range, later: range) -> float:
        return max(distance(*pair) for pair in product(earlier, later))

    while gaps := list(map(gap, groups, groups[1:])):
        index = int(np.argmin(gaps))
        if gaps[index] >= 1 or np.isclose(gaps[index], 1):
            break
        groups[index : index + 2] = [range(groups[index].start, groups[index + 1].stop)]
    return [group.start - 1 for group in groups[1:]]


def _keeping(found: SearchResult, kept: list[int]) -> SearchResult:
    """Return the result with these breaks, each with the date and the evidence that it had."""
    partition = found.partition
    for index in reversed(range(partition.n_breaks)):
        if index not in kept:
            partition = partition.removing(index)
    pvalues = found.pvalues[kept]
    # The evidence of any break at all may be that of one that was dropped.
    clearest = float(np.nanmin([1.0, *(pvalues * len(found.pvalues))]))
    return replace(
        found,
        partition=partition,
        pvalues=pvalues,
        intervals=[found.intervals[index] for index in kept],
        is_optimal=False,
        any_break=lambda: max(found.any_break(), clearest),
    )
