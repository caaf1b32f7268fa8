"""The block wild bootstrap."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sklearn_breaks._gmm.moments import AffineMoments
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._empirical import Empirical

_DRAWS_PER_TASK = 8


def bootstrap_law(
    statistic: Callable[[AffineMoments], float],
    model: AffineMoments,
    n_draws: int,
    block: int,
    seed: tuple[int, ...],
    workers: Workers,
) -> Empirical:
    """Return a statistic's law on samples whose errors change sign a `block` at a time.

    Each row keeps its own error, and so its variance; each block keeps its correlations.
    """
    tasks = np.array_split(np.arange(n_draws), -(-n_draws // _DRAWS_PER_TASK))
    draw = partial(_draw, statistic, model, block, seed)
    draws = np.concatenate(workers.map(draw, tasks, "Bootstrap"))
    # A draw that failed counts against rejection.
    return Empirical(np.where(np.isnan(draws), np.finfo(float).max, draws), add_one=True)


def _draw(
    statistic: Callable[[AffineMoments], float],
    model: AffineMoments,
    block: int,
    seed: tuple[int, ...],
    indices: Array,
) -> Array:
    found = []
    for index in indices:
        rng = np.random.default_rng([*seed, index])
        signs = rng.choice([-1.0, 1.0], size=model.n_rows // block + 2).repeat(block)
        offset = rng.integers(block)
        found.append(statistic(model.resample(signs[offset : offset + model.n_rows])))
    return np.array(found)
