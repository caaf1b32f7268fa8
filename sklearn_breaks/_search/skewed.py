"""Breaks in a skewed series, such as latencies or intermittent demand.

Its spread moves with its mean, and a few large values hold most of both. Its likelihood then takes
a break for persistence or for louder noise. That of a bounded transform of the series does not.
"""

from bisect import insort
from dataclasses import replace
from functools import cache, partial
from itertools import compress

import numpy as np

from sklearn_breaks._noise.outliers import USUAL_SHARE, is_continuous, median_deviations
from sklearn_breaks._noise.regression import ErrorRegression, log_squares
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.coarse_to_fine import scan_coarse_to_fine, splits_affordable
from sklearn_breaks._search.contrast import WhitenedSegment
from sklearn_breaks._search.pilot import PilotChooser
from sklearn_breaks._search.scan_pvalues import log_chance_of_split
from sklearn_breaks._search.series_noise import SeriesNoise
from sklearn_breaks._search.transitions import DATE_GAIN, RAMP_PENALTY, Transition, sharpened
from sklearn_breaks._utils.order_statistics import quantile
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_ASYMMETRY = 0.15  # beyond chance; 0 is symmetric, and 1 is all on one side
_SHARE = 0.1  # of a search's level
_LEVEL = 0.05  # above which a change is left to the other tests
_SAME_EVENTS = 10  # within which a change in their rate and one in their size are the same
_UNCLIPPED = 0.99  # the share of the values that count in full towards their usual size


def is_skewed(errors: Array) -> Array:
    """Mark the series (k, n) whose spikes lie on one side. Steps and wandering do not count."""
    deviations = median_deviations(errors)
    asymmetry = np.abs(deviations.sum(1)) / (np.abs(deviations).sum(1) + TINY)
    return asymmetry > _ASYMMETRY + 2 / np.sqrt(errors.shape[1])


def changes_in_skewed(
    values: Array, season: Array, design: ErrorRegression, chooser: PilotChooser
) -> list[Transition]:
    """Return the significant changes in a bounded transform of a series, with their p-values.

    The `values` (n,) are as the user recorded them, and `season` (n,) is their fitted season.
    """
    scores = _bounded(values)
    regression = replace(design, errors=scores[None])
    errors = regression.fit_shared(season[None], (0, len(values)))[1]
    noise = SeriesNoise.without_moves(replace(design, errors=errors), chooser, None)
    changes = _significant(noise)
    if not changes or _is_smooth(noise.regression, changes):
        return []
    # The scores also move when skewed noise only grows, but then its long tail moves the other way.
    dates = [each.date for each in changes]
    share = USUAL_SHARE if values.mean() > np.median(values) else 1 - USUAL_SHARE
    tails = [quantile(part, share) for part in np.split(values, dates)]
    levels = [part.mean() for part in np.split(scores, dates)]
    return list(compress(changes, np.diff(tails) * np.diff(levels) >= 0))


def with_changes_in_sizes(
    known: list[Transition], values: Array, design: ErrorRegression, chooser: PilotChooser
) -> list[Transition]:
    """Add the changes in the sizes of an intermittent series' events to those `known` in its rate.

    Beside the rows at rest all events are large, so a transform of the whole series shows no size.
    """
    rows = np.flatnonzero(values != np.median(values))
    n_events, sizes = len(rows), values[rows]
    if not is_continuous(sizes[None]).all():
        return known
    cuts = AllowedBreaks(n_events, chooser.cuts.min_size, np.arange(n_events + 1))
    events = ErrorRegression(sizes[None], design.design[:, rows], design.n_changing)
    found = list(known)
    for change in changes_in_skewed(sizes, 0 * sizes, events, replace(chooser, cuts=cuts)):
        date = int(rows[change.date])
        events_apart = rows.searchsorted([each.date for each in known]) - change.date
        if (np.abs(events_apart) > _SAME_EVENTS).all() and date in chooser.cuts.between(
            0, len(values)
        ):
            insort(found, Transition(date, date, change.log_pvalue))
    return found


def _bounded(values: Array) -> Array:
    """Return scores between -1 and 1. Unlike ranks, they leave small moves of the bulk small."""
    deviations = values - np.median(values)
    sizes = np.abs(deviations)
    usual = np.minimum(sizes, quantile(sizes, _UNCLIPPED)).mean()
    return np.tanh(deviations / (usual + 1e-9 * sizes.max()))


def _significant(noise: SeriesNoise) -> list[Transition]:
    """Drop the weakest of the pilot's changes until each is significant between its neighbours."""
    n = noise.regression.n_rows
    test = cache(partial(_tested, noise))
    changes = [Transition(0, 0), *noise.pilot.changes, Transition(n, n)]
    while len(changes) > 2:
        for index in range(1, len(changes) - 1):
            before, change, after = changes[index - 1 : index + 2]
            changes[index] = test(before.last, change, after.first)
        weakest = max(changes[1:-1], key=lambda each: each.log_pvalue)
        if weakest.log_pvalue < np.log(_LEVEL):
            break
        changes.remove(weakest)
    return changes[1:-1]


def _tested(noise: SeriesNoise, start: int, change: Transition, stop: int) -> Transition:
    """Return a change with its p-value in a segment, and if it is a step, at its best date."""
    cuts = noise.chooser.cuts
    regression = noise.regression.take(start, stop)
    segment = WhitenedSegment(regression, [noise.whitener], [], 0, np.empty((1, 0)))
    splits = cuts.between(start, stop) - start
    if len(splits) and not change.width:
        n_splits = splits_affordable(regression.n_changing)
        splits, path = scan_coarse_to_fine(segment.path(np.ones(1)), splits, n_splits, splits[:0])
        date = start + int(splits[path.argmax()])
        change = Transition(date, date)
    n = stop - start
    statistic, df, _ = segment.evidence(change.shifted(-start), n)
    log_p = log_chance_of_split(statistic, df, n, cuts.min_size, noise.whitener.level_share)
    # A segment has the share of the level that it has of the rows.
    return change._replace(log_pvalue=log_p - np.log(_SHARE * n / cuts.n_rows))


def _is_smooth(regression: ErrorRegression, changes: list[Transition]) -> bool:
    """Whether a curved trend fits nearly as well, so that the changes may be its steps."""
    n = regression.n_rows
    time = np.linspace(-1, 1, n)
    by_curve = regression.with_column(time).with_column(time**2).left_by((0, n))
    by_changes = sharpened(regression, changes).left_by([0, *(each.date for each in changes), n])
    lead = log_squares(by_curve) - log_squares(by_changes)
    return lead < DATE_GAIN + RAMP_PENALTY * (len(changes) - 1)  # the curve has two coefficients
