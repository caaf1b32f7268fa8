"""Prefix sums of arrays too large to hold for every row."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from sklearn_breaks._utils.typing import Array

_BLOCK_ELEMENTS = 2**18  # about what the processor's cache holds
_MAX_STORED = 2**22  # numbers in the checkpoints
_ELEMENTS_PER_CALL = 2000  # products that take as long as one call of NumPy does


class RunningSums:
    """Sums of a per-row array over the first k rows, worked out a block at a time.

    Parameters
    ----------
    terms : callable
        Maps a slice of rows to their terms, with the rows on the last axis.
    n_rows, width : int
        The number of rows and of numbers in each row's term.
    total : callable, optional
        Maps a slice of rows to the sum of their terms, where that can be done faster.
    """

    def __init__(
        self,
        terms: Callable[[slice], Array],
        n_rows: int,
        width: int,
        total: Callable[[slice], Array] | None = None,
    ) -> None:
        self._terms = terms
        self._width = width
        self._sums_quickly = total is not None
        self._total = total or (lambda rows: terms(rows).sum(-1))
        self._block = min(max(_BLOCK_ELEMENTS // max(width, 1), 128), 8192)
        self._table: Array | None = None
        if n_rows <= self._block:
            self._table = self._accumulate(slice(0, n_rows), 0.0)
        self._spacing = self._block
        if self._sums_quickly:
            self._spacing = max(self._block, n_rows * width // _MAX_STORED)
        self._checkpoints: list[Array | float] = [0.0]  # the sums before every `_spacing`-th row

    @classmethod
    def of_products(cls, left: Array, right: Array) -> "RunningSums":
        """Return the sums of ``outer(left[:, t], right[:, t])``."""
        return cls(
            lambda rows: left[:, None, rows] * right[:, rows],
            left.shape[1],
            len(left) * len(right),
            lambda rows: left[:, rows] @ right[:, rows].T,
        )

    def _accumulate(self, rows: slice, base: Array | float) -> Array:
        terms = self._terms(rows)
        sums = np.empty((*terms.shape[:-1], terms.shape[-1] + 1))
        sums[..., 0] = base
        sums[..., 1:] = terms
        return np.cumsum(sums, axis=-1, out=sums)

    def before(self, k: int) -> Array:
        """Return the sum over the rows before k."""
        if self._table is not None:
            return self._table[..., k]
        index = k // self._spacing
        while len(self._checkpoints) <= index:
            stop = len(self._checkpoints) * self._spacing
            added = self._total(slice(stop - self._spacing, stop))
            self._checkpoints.append(self._checkpoints[-1] + added)
        return self._checkpoints[index] + self._total(slice(index * self._spacing, k))

    def along(self, positions: Array) -> Array:
        """Return `before` for increasing positions close together, on a new last axis."""
        if self._are_sparse(positions):
            found = [self.before(positions[0])]
            for start, stop in pairwise(positions.tolist()):
                is_far = stop - start > self._spacing
                found.append(
                    self.before(stop) if is_far else found[-1] + self._total(slice(start, stop))
                )
            return np.moveaxis(np.array(found), 0, -1)
        first = int(positions[0])
        last = int(positions[-1])
        if self._table is not None:
            sums = self._table[..., first : last + 1]
        else:
            sums = self._accumulate(slice(first, last), self.before(first))
        return sums if len(positions) == last - first + 1 else sums[..., positions - first]

    def _are_sparse(self, positions: Array) -> bool:
        """Whether a sum for each gap is quicker than a running sum over every row."""
        span = positions[-1] - positions[0]
        by_row = span * self._width / _ELEMENTS_PER_CALL
        return (
            self._sums_quickly
            and self._table is None
            and 1 < len(positions) < min(by_row, span / 2)
        )

    def blocks(self, positions: Array) -> Iterator[Array]:
        """Split increasing positions into the groups that `along` should be given."""
        if self._are_sparse(positions):
            yield from np.array_split(positions, -(-len(positions) // self._block))
            return
        if positions[-1] - positions[0] <= self._block:
            yield positions
            return
        edges = positions.searchsorted(np.arange(positions[0], positions[-1], self._block)[1:])
        yield from (group for group in np.split(positions, edges) if len(group))


def block_products(left: Array, right: Array, edges: Array) -> Array:
    """Return ``left @ right.T`` over the rows between successive edges, on a new last axis."""
    width = len(left) * len(right)
    if width * (edges[-1] - edges[0]) > _ELEMENTS_PER_CALL * len(edges):
        blocks = [left[:, a:b] @ right[:, a:b].T for a, b in pairwise(edges)]
        return np.moveaxis(np.array(blocks), 0, -1)
    rows = slice(edges[0], edges[-1])
    starts = edges[:-1] - edges[0]
    return np.array([np.add.reduceat(each[rows] * right[:, rows], starts, axis=1) for each in left])
