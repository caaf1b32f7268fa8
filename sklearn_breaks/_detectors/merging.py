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

# How far a later regime lies from an earlier one, as a multiple of `min_change`.
Distance = Callable[[int, int], float]


def without_small_changes(
    kind: ModelKind, searched: SearchOutcome, min_change: MinChange, of_variance: bool
) -> SearchOutcome:
    """Return the outcome without the breaks smaller than `min_change`."""
    with deferring_warnings():  # about regimes that the user may never see
        regimes = SettledRegimes.of(kind, searched, fit_regimes(kind, searched, searched.edges))
    if min_change.is_share:
        _check_levels(regimes, min_change)
    kept = _complete_linkage(_distance(regimes, min_change, of_variance), len(regimes))
    if len(kept) == len(searched.is_variance):
        return searched
    is_variance = [searched.is_variance[index] for index in kept]
    return replace(searched, found=_keeping(searched.found, kept), is_variance=is_variance)


def _check_levels(regimes: SettledRegimes, min_change: MinChange) -> None:
    """Raise if `min_change` is a percentage and the data have no level to take it of."""
    sample = regimes.sample
    if not regimes.has_residuals or (sample.y is None and not regimes.predicts):
        raise ValueError(
            "min_change cannot be a share for a moment function, whose moments have a level of "
            "zero. Give it as a number in their units."
        )
    if sample.y is None:
        for column in np.flatnonzero(regimes.searched.terms.given.model.changing):
            min_change.amount(sample.X[:, column], sample.table.names[column] or "the series")
    elif sample.classes is None:
        for values in regimes.target(sample):
            min_change.amount(values)


def _distance(regimes: SettledRegimes, min_change: MinChange, of_variance: bool) -> Distance:
    """Return a distance: the root mean square change in the later regime's fitted values."""

    @cache
    def errors(regime: int) -> Array:
        return regimes.errors(regime, regime)

    def mean(series: Array, regime: int) -> Array:
        return np.average(series, axis=1, weights=regimes.part(regime).weights)

    @cache
    def spread(regime: int) -> Array:
        return np.sqrt(mean(regimes.own_errors(regime) ** 2, regime))

    @cache
    def threshold(regime: int) -> Array | float:
        if not min_change.is_share:
            return min_change.value
        return min_change.value * np.abs(mean(regimes.target(regimes.part(regime)), regime))

    @cache
    def distance(earlier: int, later: int) -> float:
        before, after = regimes.level_offsets(earlier, later)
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
            ratios = np.where(sizes == 0, 0.0, sizes / threshold(earlier))
        return float(np.nan_to_num(ratios, nan=np.inf).max())

    return distance


def _complete_linkage(distance: Distance, n_regimes: int) -> list[int]:
    """Merge adjacent regimes by complete linkage, and return the indices of the breaks left.

    All pairs in a group are less than 1 apart, so small steps that add up to more are not merged.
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
    """Return the result with only these breaks, whose dates and p-values are unchanged."""
    partition = found.partition
    for index in reversed(range(partition.n_breaks)):
        if index not in kept:
            partition = partition.removing(index)
    pvalues = found.pvalues[kept]
    # The overall p-value may be due to a dropped break, so bound it by Bonferroni on the rest.
    clearest = float(np.nanmin([1.0, *(pvalues * len(found.pvalues))]))
    return replace(
        found,
        partition=partition,
        pvalues=pvalues,
        intervals=[found.intervals[index] for index in kept],
        is_optimal=False,
        any_break=lambda: max(found.any_break(), clearest),
    )
