"""Warnings that point at the caller's line, however deep they arise, and come once a fit."""

import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

# Frames of these packages stand between the user's call and the warning.
_PASSED_THROUGH = ("sklearn_breaks", "sklearn", "joblib", "functools", "contextlib")
_MAX_VARIANTS = 3  # wordings that a merged warning spells out


class DeferredWarning(NamedTuple):
    """A warning that has yet to be issued. Those raised by the same line are of one kind."""

    message: str
    category: type[Warning]
    kind: Hashable
    regime: int | None = None

    @property
    def text(self) -> str:
        return self.message if self.regime is None else f"In regime {self.regime}: {self.message}"

    def issue(self) -> None:
        """Warn at the user's line: now, or at the end of the enclosing `once_a_fit`."""
        if (deferred := _deferred.get()) is not None:
            deferred.append(self)
            return
        frame = sys._getframe()
        level = 1
        while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_THROUGH:
            frame = frame.f_back
            level += 1
        warnings.warn(self.text, self.category, stacklevel=level)


_deferred: ContextVar[list[DeferredWarning] | None] = ContextVar("deferred_warnings", default=None)


def warn(message: str, category: type[Warning]) -> None:
    caller = sys._getframe(1)
    DeferredWarning(message, category, (caller.f_code.co_filename, caller.f_lineno)).issue()


@contextmanager
def deferring_warnings() -> Iterator[list[DeferredWarning]]:
    """Collect what this thread gives to `warn`, and issue none of it."""
    deferred: list[DeferredWarning] = []
    token = _deferred.set(deferred)
    try:
        yield deferred
    finally:
        _deferred.reset(token)


@contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    """Drop a block's warnings of this category, and issue the others."""
    try:
        with deferring_warnings() as deferred:
            yield
    finally:
        for warning in deferred:
            if not issubclass(warning.category, category):
                warning.issue()


@contextmanager
def in_regime(regime: int | None) -> Iterator[None]:
    """Name a regime in the warnings of a block, and in its ValueError. None names none."""
    try:
        with deferring_warnings() as deferred:
            yield
    except ValueError as error:
        if regime is not None and len(error.args) == 1:
            error.args = (f"In regime {regime}: {error}",)
        raise
    finally:
        for warning in deferred:
            (warning if regime is None else warning._replace(regime=regime)).issue()


@contextmanager
def once_a_fit() -> Iterator[None]:
    """Issue the warnings of a block, or of a decorated function, once each at its end.

    Those of one kind in several regimes become one. An inner block leaves its warnings to the
    outermost.
    """
    if _deferred.get() is not None:
        yield
        return
    try:
        with deferring_warnings() as deferred:
            yield
    except Exception:
        # The warnings may explain the error, but must not replace it where they are errors too.
        with suppress(Warning):
            warn_merged(((each.regime, each) for each in deferred), _name_regimes)
        raise
    warn_merged(((each.regime, each) for each in deferred), _name_regimes)


def warn_merged(
    placed: Iterable[tuple[Any, DeferredWarning]], name: Callable[[Sequence[Any]], str]
) -> None:
    """Issue one warning of each kind, which says what was found in which places.

    Each warning comes with its place, such as a regime or a group, or None. `name` puts a list of
    places into words.
    """
    kinds: dict[tuple, dict[DeferredWarning, dict]] = {}
    for place, warning in placed:
        key = (warning.category, warning.message if place is None else warning.kind)
        kinds.setdefault(key, {}).setdefault(warning._replace(regime=None), {})[place] = None
    for variants in kinds.values():
        first, places = next(iter(variants.items()))
        if None not in places:
            parts = [f"In {name(list(own))}: {each.message}" for each, own in variants.items()]
            others = [place for own in list(variants.values())[_MAX_VARIANTS:] for place in own]
            if others:
                parts[_MAX_VARIANTS:] = [f"The like holds in {name(list(dict.fromkeys(others)))}."]
            first = first._replace(message="\n".join(parts))
        first.issue()


def _name_regimes(regimes: Sequence[int]) -> str:
    *others, last = sorted(regimes)
    return f"regimes {', '.join(map(str, others))} and {last}" if others else f"regime {last}"
