"""Regimes as columns."""

from collections.abc import Sequence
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
        if sparse.issparse(values):
            return self._sparse(values, regimes)
        if self.kind == "ordinal":
            return np.column_stack([values, regimes])
        indicators = regimes[:, None] == np.arange(self.n_regimes)
        if self.kind == "onehot":
            return np.hstack([values, indicators])
        blocks = [
            np.where(inside[:, None], values[:, self.expanded], 0.0) for inside in indicators.T
        ]
        return np.hstack([*blocks, values[:, ~self.expanded], indicators[:, : self._n_indicators]])

    def _sparse(self, values: Any, regimes: Array) -> Any:
        indicators = regimes[:, None] == np.arange(self.n_regimes)
        blocks = [values]
        added = regimes[:, None] if self.kind == "ordinal" else indicators
        if self.kind == "interact":
            split = values[:, self.expanded]
            blocks = [split.multiply(inside[:, None]) for inside in indicators.T]
            blocks.append(values[:, ~self.expanded])
            added = indicators[:, : self._n_indicators]
        encoded = sparse.hstack([*blocks, type(values)(added)], format="csr", dtype=float)
        encoded.eliminate_zeros()
        return encoded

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
        return self.n_regimes * self.intercept_changes
