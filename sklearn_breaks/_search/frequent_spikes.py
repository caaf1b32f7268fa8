"""Gross spikes in many rows, such as a code for a missing reading.

Their chance runs, and the gaps between them, look like regimes. So the spikes and the other rows
are searched apart.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._noise.outliers import is_continuous
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.pilot import PilotChooser
from sklearn_breaks._search.skewed import changes_in_skewed, with_changes_in_sizes
from sklearn_breaks._search.spikes import MIN_SPIKES
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._utils.order_statistics import quantile
from sklearn_breaks._utils.typing import Array

_JUMP = 15  # times the lower quartile of the moves between rows: 7 sd of normal errors
_GAP = 1.5  # few moves may be within this factor of a jump
_FREQUENT = 0.02  # the share of lone spikes at which chance begins to put some in runs
_NEARBY = 100  # rows, over which the spikes' rate is taken
_MAX_JUMP_RATE = 0.55  # independent spikes give at most a half
_RUN_CHANCE = 0.01  # of a run of spikes that is long enough to be left in
_DATE_ERROR = 3  # usual gaps between spikes, by which a change in their rate may be misdated
_N_ROUNDS = 8  # of finding the spikes, in turn with the slopes that they distort


def without_frequent_spikes(model: AffineMoments) -> AffineMoments:
    """Return the model with such spikes replaced by their neighbours, or itself if it has none."""
    if model.series is None or not model.may_have_outliers:
        return model
    may_clean = is_continuous(model.series)[:, None]
    bulk = model
    for _ in range(_N_ROUNDS if model.n_params > len(model.series) else 1):
        errors = bulk.own_errors() + (model.series - bulk.series)
        heights = may_clean * np.array([_spike_heights(each) for each in errors])
        if not heights.any():
            break
        bulk = model.with_series(model.series - heights)
    return bulk


def changes_in_spikes(
    values: Array, is_spike: Array, known: Sequence[Transition], chooser: PilotChooser
) -> list[Transition]:
    """Return the changes in the rate or size of a series' spikes that are not already `known`."""
    if not is_spike.any():
        return []
    spikes = is_spike * (values - np.median(values[~is_spike]))
    level = ErrorRegression(spikes[None], np.ones((1, len(values))), 1)
    reach = _DATE_ERROR / is_spike.mean()
    in_rate = [
        change
        for change in changes_in_skewed(spikes, 0 * spikes, level, chooser)
        if all(abs(change.date - each.date) > reach for each in known)
    ]
    changes = with_changes_in_sizes(sorted([*known, *in_rate]), spikes, level, chooser)
    return [each for each in changes if each not in known]


def _spike_heights(errors: Array) -> Array:
    """Return how far each of the errors (n,) lies from its neighbours if it is a spike, or 0."""
    n = len(errors)
    moves = np.diff(errors)
    sizes = np.abs(moves)
    jump = _JUMP * quantile(sizes[sizes > 0], 0.25) if sizes.any() else 0.0
    is_jump = sizes > jump
    n_clear = np.count_nonzero(sizes > _GAP * jump)
    n_unclear = np.count_nonzero(sizes > jump / _GAP) - n_clear
    if n_clear < 2 * MIN_SPIKES or n_unclear > n_clear / 4:  # a long tail has no such gap
        return np.zeros(n)
    jumps = np.sign(moves) * is_jump
    is_lone = (jumps[1:-2] * jumps[2:-1] < 0) & ~is_jump[:-3] & ~is_jump[3:]
    upward_lead = jumps[1:-2] @ is_lone
    is_one_sided = abs(upward_lead) >= is_lone.sum() / 2
    if abs(upward_lead) < max(_FREQUENT * n, MIN_SPIKES) or not is_one_sided:
        return np.zeros(n)
    # An opening removes every run that is shorter than its size, and leaves steps where they are.
    upward = errors * np.sign(upward_lead)
    heights = upward - ndimage.grey_opening(upward, _improbable_run(is_jump))
    is_spike = (heights > jump) & (heights < 2 * sizes[1:-2][is_lone].max())
    rows = np.arange(n)
    return errors - np.interp(rows, rows[~is_spike], errors[~is_spike])


def _improbable_run(is_jump: Array) -> int:
    """Return the length of a run of spikes that chance would seldom give, even where most are."""
    jump_rate = min(ndimage.uniform_filter1d(is_jump.astype(float), _NEARBY).max(), _MAX_JUMP_RATE)
    # A run has only two jumps, so this is about the share of rows that are spikes.
    spike_rate = jump_rate / (2 - 2 * jump_rate)
    return int(np.ceil(np.log(_RUN_CHANCE / len(is_jump)) / np.log(spike_rate)))
