"""Removing spurious breaks (echoes) a whole number of cycles from a real one.

A season fitted to few cycles absorbs part of a level shift, and repeats it in the other cycles.
"""

from bisect import bisect, insort
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._utils.linalg import sizes_of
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
    columns /= sizes_of(columns)
    pieces = [columns[:, a:b] @ columns[:, a:b].T for a, b in pairwise(edges)]
    before = dict(zip(edges, np.cumsum([0 * pieces[0], *pieces], axis=0), strict=True))

    @cache
    def within(start: int, stop: int) -> Array:
        return _partialled(before[stop] - before[start], regression.n_changing)

    def cost(products: Array, n_edges: int) -> float:
        squares = _partialled(products, len(products) - len(regression.errors)).diagonal()
        return n * np.log(squares + 1e-9).sum() + n_edges * (regression.df + 1) * np.log(n)

    def adding(edge: int) -> Array:
        start, stop = chosen[bisect(chosen, edge) - 1 :][:2]
        return total - within(start, stop) + within(start, edge) + within(edge, stop)

    chosen = [0, n]
    total = within(0, n)
    costs = {tuple(chosen): cost(total, 2)}
    while rest := sorted(set(edges).difference(chosen)):
        least, edge = min((cost(adding(each), len(chosen) + 1), each) for each in rest)
        total = adding(edge)
        insort(chosen, edge)
        costs[tuple(chosen)] = least
    return min(costs, key=costs.__getitem__)


def _partialled(products: Array, k: int) -> Array:
    """Return the cross products with the first k columns partialled out (Schur complement)."""
    solved = np.linalg.solve(products[:k, :k] + 1e-7 * np.eye(k), products[:k, k:])
    return products[k:, k:] - products[k:, :k] @ solved
