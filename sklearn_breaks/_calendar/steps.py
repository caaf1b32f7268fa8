"""Converting times to a count of regular steps, such as hours, weekdays or months."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Self

import numpy as np

from sklearn_breaks._input.clock import Clock
from sklearn_breaks._input.spelled_dates import DECIMAL_YEARS, dates_of_numbers, spelling_of
from sklearn_breaks._utils.typing import Array

_WEEK = 7.0
_YEAR = 365.25
_ROUND_STEPS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}  # in days
_DAYS_IN = {"day": 1.0, "weekday": _WEEK / 5, "month": _YEAR / 12}
# The length in days that a seasonal period conventionally means: 52 is a year, 24 a day.
_CUSTOMARY = {7: _WEEK, 12: _YEAR, 24: 1.0, 52: _YEAR, 168: _WEEK, 365: _YEAR}
# The share of times that may be off a grid, and of a cycle that holidays may take.
_TOLERATED_SHARE = 0.04
_REGULAR = 0.9  # the least share of one-step gaps, or mean resultant length of the phases
_MIN_WEEKDAYS = 10
_ROUNDING = 1e-5  # of a step


@dataclass(frozen=True)
class Steps:
    """Converts times to the number of steps since a sample's first time.

    A step is the sampling interval. Monthly and business-day data are counted in months and
    weekdays, and all dates in local time, so that neither the length of a month nor daylight saving
    puts a season out of phase.
    """

    measure: str  # "number", "day", "weekday" or "month"
    origin: Any
    zone: tzinfo | str | None = None
    spelling: str | None = None  # the date format of a numeric clock; see `spelling_of`
    size: float = 1.0  # of a step, in the measure
    # Where each step begins, if times are rounded to their steps: a day's stamp may be at any hour.
    offset: float | None = None
    first: float = 0.0  # the count of the first time

    @classmethod
    def of(cls, clock: Clock, *, for_season: bool = True) -> Self:
        """Return the steps of a clock whose rows are in time order."""
        spelling = spelling_of(clock.ticks) if clock.is_numeric else None
        steps = None
        if clock.is_numeric and spelling in (None, DECIMAL_YEARS):
            steps = cls("number", clock.ticks[0])
            counts = np.unique(steps(clock))
            if size := _exact_step(counts):
                return replace(steps, size=size)
            # Off any grid a slope is per 1 of the clock, and a season needs a typical gap.
            n_steps = np.maximum(np.diff(counts) / _usual_gaps(counts)[0], 1).round().sum()
            steps = replace(steps, size=np.ptp(counts) / n_steps if for_season else 1.0)
            if spelling is None:
                return steps
        dated = cls("day", None, clock.zone, spelling)
        times = dated.times_of(clock)
        start = times[0].astype("datetime64[D]") if times.dtype.kind == "M" else times[0]
        dated = replace(dated, origin=start).on_grid(np.unique(times))
        if steps is not None and dated.offset is None and dated.size != 1:
            return steps
        if not for_season and dated.measure == "day" and dated.size < 1 and clock.has_zone:
            dated = replace(dated, zone="UTC")  # a trend does not jump with daylight saving
        return replace(dated, first=dated(clock.take(slice(1)))[0])

    def on_grid(self, times: Array) -> Self:
        """Return the longest steps that give each of these distinct times its own."""
        days = self._measured(times)
        if size := _exact_step(days):
            steps = replace(self, size=size)
        else:
            fits = (each.aligned(times) for each in self._candidates(days))
            usual = _usual_gaps(days)[0]
            round_step = next((each for each in _ROUND_STEPS.values() if each <= usual), usual)
            steps = next(filter(None, fits), replace(self, size=round_step))
        is_daily = times.dtype.kind == "M" and (steps.measure, steps.size) == ("day", 1)
        if is_daily and len(times) >= _MIN_WEEKDAYS:
            dates = self.origin + np.floor(steps.count(times)).astype(int)
            if np.mean(~np.is_busday(dates)) < _TOLERATED_SHARE:
                return replace(steps, measure="weekday", offset=steps.offset or 0.0)
        return steps

    def _candidates(self, days: Array) -> Iterator[Self]:
        """Yield the round steps near the usual gaps, months first and then the longest."""
        gaps = _usual_gaps(days)
        if self.origin.dtype.kind == "M":
            months = {round(gap / _DAYS_IN["month"]) for gap in gaps} | {1, 1 / 2, 1 / 3}
            for size in sorted(months - {0}, reverse=True):
                yield replace(self, measure="month", size=size)
        # Each gap is rounded to whole days, hours, minutes or seconds: the longest that fits.
        round_steps = [
            next((each for each in _ROUND_STEPS.values() if each < 2 * gap), gap) for gap in gaps
        ]
        sizes = {
            round(gap / round_step) * round_step
            for gap, round_step in zip(gaps, round_steps, strict=True)
        }
        for size in sorted({*sizes, *round_steps, _WEEK}, reverse=True):
            yield replace(self, size=size)

    def aligned(self, times: Array) -> Self | None:
        """Return these steps with an `offset` for rounding, or None if the times do not fit."""
        counts = self.count(times)
        direction = np.exp(2j * np.pi * counts).mean()
        # Steps begin on calendar boundaries, unless the times scatter around those boundaries.
        offsets = (0.0, np.angle(direction) / (2 * np.pi) % 1 - 0.5)
        gaps = [np.diff(np.floor(counts - offset + _ROUNDING)) for offset in offsets]
        best = int(np.argmin([np.sum(each == 0) for each in gaps]))
        shared, adjacent = np.mean(gaps[best] == 0), np.mean(gaps[best] == 1)
        is_day = (self.measure, self.size) == ("day", 1) and self.spelling != DECIMAL_YEARS
        is_regular = is_day or (adjacent > 0 and max(adjacent, abs(direction)) >= _REGULAR)
        return (
            replace(self, offset=offsets[best])
            if is_regular and shared < _TOLERATED_SHARE
            else None
        )

    def __call__(self, clock: Clock) -> Array:
        return self.count(self.times_of(clock)) - self.first

    def times_of(self, clock: Clock) -> Array:
        if self.spelling is None:
            return clock.local_ticks(self.zone)
        return dates_of_numbers(clock.ticks, self.spelling)

    def count(self, times: Array) -> Array:
        counts = self._measured(times) / self.size
        if self.offset is not None:
            counts = np.floor(counts - self.offset + _ROUNDING)
        if self.measure == "weekday":
            return np.busday_count(self.origin, self.origin + counts.astype(int)).astype(float)
        return counts

    def _measured(self, times: Array) -> Array:
        if self.measure == "number":
            return times - float(self.origin)
        if self.measure != "month":
            return (times - self.origin) / np.timedelta64(1, "D")
        months = times.astype("datetime64[M]")
        lengths = (months + 1) - months.astype("datetime64[D]")
        return (months - self.origin.astype("datetime64[Y]")).astype(int) + (
            (times - months) / lengths
        )

    def readings(self, given: float, time: Array) -> list[float]:
        """Return the seasonal periods, in steps, that the user's `given` period may mean.

        52 weeks may mean a year, and so may 252 trading days, while six days may be a shop's week.
        """
        time = np.unique(time)
        if self.measure == "number":
            return (
                [given]
                if _exact_step(time) or given < 2 * self.size
                else [given, given / self.size]
            )
        custom = _CUSTOMARY.get(round(given), 0.0)
        if self.measure == "weekday" and round(given) in (_WEEK, round(_YEAR)):
            return [self._in_steps(custom)]
        periods = [given]
        if custom and abs(_usual_gaps(time)[0] - 1) > _ROUNDING:
            periods.append(self._in_steps(custom))
        for cycle in self.calendar_periods():
            n_times = np.median(np.unique(time // cycle, return_counts=True)[1])
            if min(abs(given / cycle - 1), abs(given / n_times - 1)) < _TOLERATED_SHARE:
                periods.append(cycle)
        return [period for period in dict.fromkeys(periods) if period >= 2]

    def calendar_periods(self) -> list[float]:
        """Return a day, a week and a year in steps, where the clock knows them."""
        if self.measure == "number":
            return []
        return [period for days in (1.0, _WEEK, _YEAR) if (period := self._in_steps(days)) >= 2]

    def _in_steps(self, days: float) -> float:
        return round(days / _DAYS_IN[self.measure] / self.size, 4)

    def __str__(self) -> str:
        if self.measure == "number":
            return f"{self.size:.4g} of the clock's units"
        name, count = self.measure, self.size
        if name == "day":
            name = next(
                (each for each in _ROUND_STEPS if _ROUND_STEPS[each] < count + 1e-9), "second"
            )
            count /= _ROUND_STEPS[name]
        return f"1 {name}" if np.isclose(count, 1) else f"{count:.4g} {name}s"


def _usual_gaps(counts: Array) -> list[float]:
    """Return the median and a low quantile of the gaps between sorted distinct times."""
    gaps = np.diff(counts) if len(counts) > 1 else np.ones(1)
    return np.quantile(gaps, [0.5, _TOLERATED_SHARE], method="lower").tolist()


def _exact_step(counts: Array) -> float | None:
    """Return the usual gap of which all the gaps are multiples, or None."""
    gaps = np.diff(counts)
    for size in _usual_gaps(counts):
        multiples = gaps / size
        if np.allclose(multiples, np.maximum(multiples.round(), 1), _ROUNDING, 0):
            return size
    return None
