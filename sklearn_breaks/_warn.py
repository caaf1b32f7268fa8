"""Warnings that point at the caller's line, however deep they arise, and come once a fit."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple

# Frames of these packages stand between the user's call and the warning.
_PASSED_THROUGH = ("sklearn_breaks", "sklearn", "joblib", "functools", "contextlib")
_IN_REGIME = re.compile(r"In regime (\d+): (.*)", re.DOTALL)
# A number that stands alone: not part of a name such as 'x1', nor of a date.
_FIGURE = re.compile(r"(?<![\w'.:-])(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)(?![\w'-]|[.:]\d)")


class Held(NamedTuple):
    """A warning that has yet to be issued."""

    message: str
    category: type[Warning]


_held: ContextVar[list[Held] | None] = ContextVar("held_warnings", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line: now, or at the end of the enclosing `once_a_fit`."""
    held = _held.get()
    if held is not None:
        held.append(Held(message, category))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_THROUGH:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[list[Held]]:
    """Collect what this thread gives to `warn`, and issue none of it."""
    held: list[Held] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def once_a_fit() -> Iterator[None]:
    """Issue the warnings of a block, or of a decorated function, once each at its end.

    Those that start "In regime 1: " and differ only in the regime and in their figures become
    one. An inner block leaves its warnings to the outermost.
    """
    if _held.get() is not None:
        yield
        return
    try:
        with holding_warnings() as held:
            yield
    except Exception:
        # The warnings may explain the error, but must not replace it where they are errors too.
        with suppress(Warning):
            _issue(held)
        raise
    _issue(held)


def _issue(held: Iterable[Held]) -> None:
    alike: dict[tuple, list[str]] = {}
    for message, category in dict.fromkeys(held):
        alike.setdefault((category, _wording(message)), []).append(message)
    for (category, _), messages in alike.items():
        warn(_merge(messages), category)


def _wording(message: str) -> str | tuple[str, ...]:
    """Return what messages must have in common to be merged."""
    match = _IN_REGIME.match(message)
    return tuple(_FIGURE.split(match[2])[::2]) if match else message


def _merge(messages: Sequence[str]) -> str:
    """Return one message that names the regimes, with the range of each figure that varies."""
    if len(messages) == 1:
        return messages[0]
    matches = [match for match in map(_IN_REGIME.match, messages) if match]
    *others, last = sorted({int(match[1]) for match in matches})
    where = f"regimes {', '.join(map(str, others))} and {last}" if others else f"regime {last}"
    pieces = zip(*(_FIGURE.split(match[2]) for match in matches), strict=True)
    return f"In {where}: " + "".join(map(_span, pieces))


def _span(versions: Sequence[str]) -> str:
    if len(set(versions)) == 1:
        return versions[0]
    return f"{min(versions, key=float)} to {max(versions, key=float)}"
