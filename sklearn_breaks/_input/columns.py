"""Choosing columns or parameters by name, position, mask or callable."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sklearn_breaks._input import frames
from sklearn_breaks._utils.options import is_integer, suggest
from sklearn_breaks._utils.typing import Array


def select(option: str, selector: Any, names: Sequence[str], source: Any = None) -> Array:
    """Return the mask over `names` that the user's `selector` chooses.

    A callable selector is given `source`, the data that the names belong to.
    """
    mask = np.zeros(len(names), dtype=bool)
    selector = resolve(selector, source)
    if selector is None:
        return mask
    if isinstance(selector, slice):
        mask[selector] = True
        return mask
    keys = as_list(selector)
    if len(keys) == len(names) and all(isinstance(key, bool | np.bool_) for key in keys):
        return np.array(keys, dtype=bool)
    for key in keys:
        mask[position(option, key, names)] = True
    return mask


def resolve(selector: Any, source: Any) -> Any:
    """Return what a callable selector chooses from `source`, and any other selector as it is.

    It is given the user's frame. One that can only read pandas, such as scikit-learn's
    `make_column_selector`, is then given the same columns in pandas.
    """
    if not callable(selector):
        return selector
    if not frames.is_foreign_frame(source):
        return selector(source)
    try:
        chosen = selector(source)
    except Exception:
        with suppress(Exception):
            return selector(frames.to_pandas(source))
        raise
    if chosen is None or isinstance(chosen, slice):
        return chosen
    keys = as_list(chosen)
    if all(np.isscalar(key) for key in keys):
        return keys
    return selector(frames.to_pandas(source))  # pyarrow's `columns`, for one, are not names


def as_list(selector: Any) -> list[Any]:
    is_single = isinstance(selector, str) or not isinstance(selector, Iterable)
    return [selector] if is_single else list(selector)


def position(option: str, key: Any, names: Sequence[str]) -> int:
    """Return the non-negative index into `names` of a name or a position."""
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
        if option == "changing" and key in ("trend", "season"):
            hint = f" To let the {key} break, give {key}= too."
        if not hint and "x0" in names:
            hint = " An array has no column names: pass a DataFrame, or use positions."
        raise ValueError(f"{option} names {key!r}, which is not among {listing(names)}.{hint}")
    return list(names).index(key)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Return the first few items as text."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
