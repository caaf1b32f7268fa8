"""The block wild bootstrap."""

from collections.abc import Callable

import numpy as np

from sklearn_breaks._gmm.moments import AffineMoments
from sklearn_breaks._utils.parallel import Workers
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
    """Return a statistic's law on samples whose errors change sign `block` rows at a time.

    Each row keeps its own error, and so its variance; each block keeps its correlations.
    """

    def draw(index: int) -> float:
        rng = np.random.default_rng([*seed, index])
        signs = rng.choice([-1.0, 1.0], size=model.n_rows // block + 2).repeat(block)
        return statistic(model.resample(signs[rng.integers(block) :][: model.n_rows]))

    tasks = np.array_split(range(n_draws), -(-n_draws // _DRAWS_PER_TASK))
    draws = np.hstack(workers.map(lambda task: [*map(draw, task)], tasks, "Bootstrap"))
    # A draw that failed counts against rejection.
    return Empirical(np.where(np.isnan(draws), np.finfo(float).max, draws), add_one=True)
