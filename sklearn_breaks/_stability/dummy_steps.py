"""Splits that leave a dummy only a few rows on one side.

Trimming keeps splits away from the sample's ends, but not from a dummy's step. Just past the
step, one side's own variance or likelihood rests on a row or two, and would find a break.
"""

import numpy as np
from scipy import ndimage

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._utils.tolerances import NEGLIGIBLE
from sklearn_breaks._utils.typing import Array

_FEW_ROWS = 20


def splits_near_dummy_steps(model: MomentModel, splits: Array) -> Array:
    """Mark the splits at which the sides' designs have a higher total rank than at one nearby."""
    n = model.n_rows
    rows = model.linearize().design()
    # Any design needs a few rows to reach its rank; trimming allows for that.
    edge = max(len(rows), _FEW_ROWS // 2)
    ends = rows[..., :edge], rows[..., -edge:]
    if n <= 2 * edge or all(len(_rank_increases(end)) == len(rows) for end in ends):
        return np.zeros(len(splits), dtype=bool)
    positions = np.arange(n + 1).clip(edge, n - edge)
    ranks = _rank_increases(rows).searchsorted(positions)
    ranks += _rank_increases(rows[..., ::-1]).searchsorted(n - positions)
    return (ranks > ndimage.minimum_filter1d(ranks, 2 * _FEW_ROWS - 1))[splits]


def _rank_increases(rows: Array) -> Array:
    """Return the rows that add a direction to those before, for rows of shape (dim, k, n)."""
    rest = rows.mT.reshape(len(rows), -1).copy()
    found = []
    for _ in range(len(rows)):
        sizes = np.linalg.norm(rest, axis=0)
        first = int(np.argmax(sizes > NEGLIGIBLE))
        if sizes[first] <= NEGLIGIBLE:
            break
        direction = rest[:, first] / sizes[first]
        rest -= np.outer(direction, direction @ rest)
        found.append(first // rows.shape[1])
    return np.array(found, dtype=int)
