"""Removing spurious breaks (echoes) a whole number of cycles from a real one.

A season fitted to few cycles absorbs part of a level shift, and repeats it in the other cycles.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._utils.typing import Array

_MAX_BREAKS = 40  # the work grows with their square


def without_echoes(
    edges: Sequence[int], terms: Array, regression: ErrorRegression
) -> tuple[int, ...]:
    """Return the edges that are still needed when the seasonal `terms` (k, n) are refitted.

    Breaks are added by forward selection, and BIC chooses how many to keep.
    """
    if not 1 < len(edges) - 2 <= _MAX_BREAKS:
        return tuple(edges)
    n = regression.n_rows
    columns = np.vstack([regression.design, terms, regression.errors])
    columns /= np.sqrt(np.mean(columns**2, axis=1, keepdims=True)) + 1e-300
    pieces = [columns[:, a:b] @ columns[:, a:b].T for a, b in pairwise(edges)]
    before = dict(zip(edges, np.cumsum([0 * pieces[0], *pieces], axis=0), strict=True))

    @cache
    def within(start: int, stop: int) -> Array:
        return _partialled(before[stop] - before[start], regression.n_changing)

    def cost(chosen: list[int]) -> float:
        products = np.sum([within(*rows) for rows in pairwise(chosen)], axis=0)
        squares = _partialled(products, len(products) - len(regression.errors)).diagonal()
        return n * np.log(squares + 1e-9).sum() + len(chosen) * (regression.df + 1) * np.log(n)

    path = [[0, n]]
    while rest := set(edges).difference(path[-1]):
        path.append(min((sorted([*path[-1], edge]) for edge in sorted(rest)), key=cost))
    return tuple(min(path, key=cost))


def _partialled(products: Array, k: int) -> Array:
    """Return the cross products with the first k columns partialled out (Schur complement)."""
    solved = np.linalg.solve(products[:k, :k] + 1e-7 * np.eye(k), products[:k, k:])
    return products[k:, k:] - products[k:, :k] @ solved
