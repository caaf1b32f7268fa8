"""Stretches in which a series stands still, as when a sensor dies.

A model of the noise sees one jump there, which persistent noise could make. But such noise would
not then repeat a value for far longer than it ever does elsewhere.
"""

from itertools import pairwise

import numpy as np

from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._utils.typing import Array

_RECURRING = 5  # runs of one length that make it usual, as the nights do in solar power
_ROUNDING = 1e-12  # of the series' range
_LEVEL = 0.001  # above which a run is left to the other tests
_MANY_RUNS = 20  # fewer may well be the regimes of a series that has no noise


def is_forward_filled(values: Array) -> bool:
    """Whether a series (n,) holds each of many values for a few rows, and then takes a new one."""
    starts = np.flatnonzero(np.diff(values, prepend=np.inf))
    if not _MANY_RUNS <= len(starts) <= len(values) / 2 or np.median(np.diff(starts)) < 2:
        return False
    return len(np.unique(values[starts])) > len(starts) / 2  # unlike labels and small counts


def flatline_changes(values: Array, errors: Array, cuts: AllowedBreaks) -> list[Transition]:
    """Return the ends of the long runs of one value, at which the errors' level moves too.

    The `values` (n,) are as the user recorded them, and `errors` (n,) are those with no break.
    """
    moves = np.abs(np.diff(values, prepend=np.inf, append=np.inf))
    runs = np.flatnonzero(moves > _ROUNDING * np.ptp(values))
    lengths = np.diff(runs)
    if len(lengths) < 2 * _RECURRING or lengths.max() < _RECURRING:
        return []
    # Beyond their usual length, runs grow rarer at least as fast as waiting times of that mean.
    usual = np.partition(lengths, -_RECURRING)[-_RECURRING]
    log_p = np.log(_RECURRING) + 1 - lengths / usual
    flat = np.flatnonzero(log_p < np.log(_LEVEL))
    log_p_at = {int(row): float(log_p[run]) for run in flat for row in runs[run : run + 2]}
    edges = sorted({0, *log_p_at, len(values)})
    stretches = [errors[start:stop] for start, stop in pairwise(edges)]
    return [
        Transition(date, date, log_p_at[date])
        for date, (before, after) in zip(edges[1:-1], pairwise(stretches), strict=True)
        if abs(after.mean() - before.mean()) > max(before.std(), after.std())
        and date in cuts.between(0, cuts.n_rows)
    ]
