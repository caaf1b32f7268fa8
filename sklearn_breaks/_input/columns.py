"""Choosing columns or parameters by name, position, mask or callable."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sklearn_breaks._options import is_integer, suggest
from sklearn_breaks._typing import Array


def select(option: str, selector: Any, names: Sequence[str], source: Any = None) -> Array:
    """Return the mask over `names` that the user's `selector` chooses.

    A callable selector is given `source`, the data that the names belong to.
    """
    mask = np.zeros(len(names), dtype=bool)
    if callable(selector):
        selector = selector(source)
    if selector is None:
        return mask
    if isinstance(selector, slice):
        mask[selector] = True
        return mask
    single = isinstance(selector, str) or not isinstance(selector, Iterable)
    keys = [selector] if single else list(selector)
    if len(keys) == len(names) and all(isinstance(key, bool | np.bool_) for key in keys):
        return np.array(keys, dtype=bool)
    for key in keys:
        mask[position(option, key, names)] = True
    return mask


def position(option: str, key: Any, names: Sequence[str]) -> int:
    """Return the position among `names` of one name or position."""
    if is_integer(key):
        if not -len(names) <= key < len(names):
            raise ValueError(
                f"{option} has position {key}, but there are only {len(names)} to choose "
                f"from ({listing(names)}). Positions start at 0."
            )
        return int(key) % len(names)
    if not isinstance(key, str):
        raise ValueError(f"{option} must hold names or positions; got {key!r}.")
    if key not in names:
        hint = suggest(key, names)
        if not hint and "x0" in names:
            hint = " An array has no column names: pass a DataFrame, or use positions."
        raise ValueError(f"{option} names {key!r}, which is not among {listing(names)}.{hint}")
    return list(names).index(key)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Return the first few items as text."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
