"""Spikes that start or stop recurring. Each is an outlier, but together they move the mean."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._noise.outliers import outlying_excess
from sklearn_breaks._noise.scale import SHORTEST_BURST
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.pilot_penalty import break_penalty
from sklearn_breaks._search.scan_pvalues import log_chance_of_split
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._utils.linalg import prefix_sums
from sklearn_breaks._utils.order_statistics import quantile

MIN_SPIKES = 10
_MIN_HEIGHT = 10  # times the usual move from one row to the next


def spike_changes(
    model: AffineMoments, cuts: AllowedBreaks, known: Sequence[int]
) -> list[Transition]:
    """Return, for each of the model's series, the date at which its rate of spikes changes, if any.

    The spikes must lie on one side, and matter more to the mean than the noise does to a row.
    A change at one of the `known` dates must not explain them too.
    """
    found = []
    errors = model.own_errors()
    splits = cuts.between(0, cuts.n_rows)
    for series, excess in zip(errors, outlying_excess(errors), strict=True):
        if np.count_nonzero(excess) < MIN_SPIKES:
            continue
        spread = quantile(np.abs(np.diff(series)), 0.5)
        heights = excess * np.sign(np.sign(excess).sum())
        is_spike = heights > _MIN_HEIGHT * spread
        if is_spike.sum() < MIN_SPIKES or not spread or not len(splits):
            continue
        is_spike &= heights > np.quantile(heights[is_spike], 0.75) / 2
        # Spikes in a burst are one event.
        is_first = is_spike & (np.convolve(is_spike, np.ones(SHORTEST_BURST))[: len(series)] == 1)
        counts = prefix_sums(is_first)
        rows = np.array([splits, cuts.n_rows - splits])
        spikes = np.array([counts[splits], counts[-1] - counts[splits]])
        rates = spikes / rows
        # The likelihood ratio of two Poisson rates against one.
        path = 2 * special.xlogy(spikes, rates * cuts.n_rows / counts[-1]).sum(0)
        peak = int(path.argmax())
        shift = np.ptp(rates[:, peak]) * np.median(np.abs(excess[is_first]))
        gain = path[peak] - path[np.isin(splits, known)].max(initial=0.0)
        if shift > spread and gain > break_penalty(1, cuts.n_rows):
            log_p = log_chance_of_split(path[peak], 1, cuts.n_rows, cuts.min_size, 1.0)
            found.append(Transition(int(splits[peak]), int(splits[peak]), log_p))
    return found
