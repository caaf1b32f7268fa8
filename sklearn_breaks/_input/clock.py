"""The clock: the column or index that orders the rows and dates them."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_breaks._input.columns import listing
from sklearn_breaks._utils.typing import Array

_NUMBERS = "numbers"
_NAIVE = "dates without a time zone"
_AWARE = "dates with a time zone"
_DATES = ("datetime64", "datetime", "date", "period")
_OFFSET = r" ?(?:Z|[+-]\d\d(?::?\d\d)?)$"


@dataclass(frozen=True)
class Clock:
    """The time of each row.

    `labels` are the times as the user gave them. `ticks`, of shape (n,), are the same times as
    NumPy numbers or datetimes (in UTC if there is a time zone), for sorting and comparing.
    """

    labels: pd.Index
    ticks: Array
    kind: str
    # The local times, for text that has UTC offsets but names no time zone.
    wall_ticks: Array | None = None

    @classmethod
    def read(cls, values: Any, where: str) -> Self:
        """Parse dates, durations or numbers. `where` names their source in error messages."""
        labels = pd.Index(values)
        if isinstance(labels, pd.CategoricalIndex):
            labels = labels.astype(labels.categories.dtype)
        if isinstance(labels.dtype, pd.ArrowDtype) and not labels.hasnans:
            labels = pd.Index(labels.to_list(), name=labels.name)
        if isinstance(labels, pd.MultiIndex):
            raise ValueError("A MultiIndex is not a clock. Name its time level with time=.")
        if labels.hasnans:
            raise ValueError(
                f"The clock, {where}, is missing in rows {listing(np.flatnonzero(labels.isna()))}."
                " Drop those rows or fill in their times."
            )
        wall_ticks = None
        if pd.api.types.is_string_dtype(labels.dtype):
            labels, wall_ticks = _parse(labels, where)
        if isinstance(labels, pd.PeriodIndex):
            return cls(labels, labels.to_timestamp().to_numpy(), _NAIVE)
        if isinstance(labels, pd.DatetimeIndex):
            aware = labels.tz is not None
            ticks = labels.tz_convert(None) if aware else labels
            return cls(labels, ticks.to_numpy(), _AWARE if aware else _NAIVE, wall_ticks)
        if isinstance(labels, pd.TimedeltaIndex):
            return cls(labels, labels.to_numpy(), "durations")
        if labels.dtype.kind not in "iuf" or not np.isfinite(labels.to_numpy()).all():
            raise ValueError(f"The clock, {where}, must hold dates or finite numbers.")
        return cls(labels, labels.to_numpy(), _NUMBERS)

    @property
    def is_numeric(self) -> bool:
        return self.kind == _NUMBERS

    @property
    def has_zone(self) -> bool:
        return self.kind == _AWARE

    @property
    def zone(self) -> tzinfo | None:
        """The time zone, unless there is none or only offsets are known."""
        return self.labels.tz if self.has_zone and self.wall_ticks is None else None

    def local_ticks(self, zone: tzinfo | str | None = None) -> Array:
        """Return the local times in a time zone, by default the clock's own."""
        if not self.has_zone:
            return self.ticks
        if zone is None and self.wall_ticks is not None:
            return self.wall_ticks
        local = pd.DatetimeIndex(self.ticks, tz="UTC").tz_convert(zone or self.labels.tz)
        return local.tz_localize(None).to_numpy()

    def take(self, rows: Array | slice) -> Self:
        wall_ticks = None if self.wall_ticks is None else self.wall_ticks[rows]
        return type(self)(self.labels[rows], self.ticks[rows], self.kind, wall_ticks)

    def order(self) -> Array | None:
        """Return the permutation into time order, or None if the rows are in it."""
        if (self.ticks[1:] >= self.ticks[:-1]).all():
            return None
        if (self.ticks[1:] <= self.ticks[:-1]).all():  # newest first: reverse the ties too
            return np.arange(len(self.ticks))[::-1]
        return np.argsort(self.ticks, kind="stable")

    def check_comparable(self, other: "Clock", where: str) -> None:
        if other.kind != self.kind:
            raise ValueError(
                f"The clock of the data holds {self.kind}, but {where} holds {other.kind}. "
                "Give times of the same kind."
            )

    def locate(self, time: Any, option: str) -> int:
        """Return the first row at or after `time`. The rows must be in time order."""
        wanted = Clock.read([time], option)
        if self.kind == _AWARE and wanted.kind == _NAIVE:
            local = pd.DatetimeIndex(wanted.ticks).tz_localize(self.labels.tz)
            wanted = Clock.read(local, option)
        self.check_comparable(wanted, option)
        return int((self.ticks < wanted.ticks[0]).sum())


def clock_of_index(index: pd.Index) -> Clock | None:
    """Return the clock of a date index, or of a MultiIndex's one date level, or else None."""
    levels = _date_levels(index)
    if len(levels) > 1:
        raise ValueError(
            f"The index has several levels of dates ({listing(index.names[j] for j in levels)}), "
            "so it is unclear which is the time. Name it with time=, or drop the others."
        )
    return Clock.read(index.get_level_values(levels[0]), "the index") if levels else None


def has_repeated_dates(X: Any) -> bool:
    """Whether X has a date index in which some date occurs more than once."""
    if not isinstance(X, pd.DataFrame) or len(levels := _date_levels(X.index)) != 1:
        return False
    dates = X.index.get_level_values(levels[0])
    return not dates.is_unique and not dates.hasnans


def _date_levels(index: pd.Index) -> list[int]:
    if not isinstance(index, pd.MultiIndex):
        return [0] if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else []
    kinds = map(pd.api.types.infer_dtype, index.levels)
    return [j for j, kind in enumerate(kinds) if kind in _DATES]


def _parse(labels: pd.Index, where: str) -> tuple[pd.Index, Array | None]:
    """Parse objects or text as times, and refuse text that is ambiguous.

    The second result holds the local times if the text has UTC offsets, and is None otherwise.
    """
    inferred = pd.Index(labels.to_list())
    if not pd.api.types.is_string_dtype(inferred.dtype):
        return inferred, None
    text = labels.astype(str).str.strip()
    if text.str.fullmatch(r"\d{4}-?[Qq][1-4]").all():
        return pd.PeriodIndex(text, freq="Q", name=labels.name), None
    iso = text.str.match(r"\d{4}(-\d\d(-\d\d([T ].*)?)?)?$")
    if not iso.all() and pd.to_numeric(text, errors="coerce").notna().all():
        raise ValueError(
            f"The clock, {where}, holds numbers as text, such as {text[~iso][0]!r}. Convert it "
            "first with pandas.to_numeric, or if they are dates with "
            "pandas.to_datetime(..., format=...)."
        )
    if not iso.all():
        raise ValueError(
            f"The clock, {where}, holds {text[~iso][0]!r}, which is ambiguous as a date: outside "
            "ISO 8601 (2024-01-31) day, month and year come in different orders in different "
            "places. Convert it first with pandas.to_datetime(..., format=...)."
        )
    zoned = text.str.contains(f"[T ].*{_OFFSET}")
    if zoned.any() and not zoned.all():
        raise ValueError(
            f"The clock, {where}, is ambiguous: some times have a UTC offset and some, such as "
            f"{text[~zoned][0]!r}, do not. Give all of them one, or none."
        )
    try:
        if not zoned.any():
            return pd.to_datetime(text, format="ISO8601"), None
        wall = pd.to_datetime(text.str.replace(_OFFSET, "", regex=True), format="ISO8601")
        return pd.to_datetime(text, format="ISO8601", utc=True), wall.to_numpy()
    except ValueError as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"The clock, {where}, holds an invalid date: {reason}") from error
