"""Regimes as columns."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_breaks._utils.typing import Array

ENCODINGS = ("interact", "onehot", "ordinal")


@dataclass(frozen=True)
class Encoder:
    """`expanded` marks the columns that "interact" splits by regime."""

    kind: str
    n_regimes: int
    expanded: Array
    intercept_changes: bool

    def __call__(self, values: Any, regimes: Array) -> Any:
        n, d = values.shape
        is_split = self.expanded if self.kind == "interact" else np.zeros(d, dtype=bool)
        n_split = int(is_split.sum())
        n_features = self.n_regimes * n_split + d - n_split
        shape = (n, n_features + (1 if self.kind == "ordinal" else self._n_indicators))
        # Where each of X's columns goes in regime 0, and how far on in each later regime.
        firsts = np.empty(d, dtype=np.intp)
        firsts[is_split] = np.arange(n_split)
        firsts[~is_split] = np.arange(self.n_regimes * n_split, n_features)
        strides = n_split * is_split
        added = self._regime_columns(regimes)
        if sparse.issparse(values):
            cells = values.tocoo()
            columns = firsts[cells.col] + strides[cells.col] * regimes[cells.row]
            moved = type(values)((cells.data, (cells.row, columns)), shape=(n, n_features))
            encoded = sparse.hstack([moved, type(values)(added)], format="csr", dtype=float)
            encoded.eliminate_zeros()
            return encoded
        encoded = self._zeros(shape, values.dtype)
        for j in range(d):
            encoded[np.arange(n), firsts[j] + strides[j] * regimes] = values[:, j]
        encoded[added.row, n_features + added.col] = added.data
        return encoded

    def _regime_columns(self, regimes: Array) -> Any:
        """Return the regimes' numbers or indicators, as a sparse matrix."""
        n = len(regimes)
        if self.kind == "ordinal":
            return sparse.coo_array(regimes[:, None])
        if not self._n_indicators:
            return sparse.coo_array((n, 0))
        return sparse.coo_array((np.ones(n), (np.arange(n), regimes)), shape=(n, self.n_regimes))

    def _zeros(self, shape: tuple[int, int], dtype: np.dtype) -> Array:
        size = math.prod(shape) * dtype.itemsize
        # The next step will copy it, and a system that has promised too much kills the process.
        if 2 * size < _physical_memory():
            with suppress(MemoryError):
                return np.zeros(shape, dtype)
        raise ValueError(
            f"encode={self.kind!r} with {self.n_regimes} regimes would turn {shape[0]} rows into "
            f"{shape[1]} columns, or {size / 1e9:.3g} GB, too much for this machine's memory. Use "
            "encode='ordinal', or predict for each row's regime; or transform fewer rows at a time."
        )

    def names(self, features: Sequence[str]) -> list[str]:
        regimes = [f"regime{i}" for i in range(self.n_regimes)]
        if self.kind == "interact":
            split = [name for name, expand in zip(features, self.expanded, strict=True) if expand]
            whole = [
                name for name, expand in zip(features, self.expanded, strict=True) if not expand
            ]
            names = [f"{regime}__{name}" for regime in regimes for name in split]
            names += whole + regimes[: self._n_indicators]
        else:
            names = [*features, *(regimes if self.kind == "onehot" else ["regime"])]
        if len(set(names)) < len(names):
            raise ValueError(
                "X has a column named like the detector's own, 'regime...'. Rename it."
            )
        return names

    @property
    def _n_indicators(self) -> int:
        return self.n_regimes * (self.intercept_changes or self.kind == "onehot")


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows, which refuses what it cannot provide
        return math.inf
