"""Times as numbers of steps, which is what a trend and a season are measured in."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_breaks._input.clock import Clock
from sklearn_breaks._utils.typing import Array

_DAYS_IN = {"week": 7.0, "year": 365.25}
_SHORTEST_MONTH = 28
# Two weeks of dates with no weekend among them are taken to be working days.
_MIN_WEEKDAYS = 10


@dataclass(frozen=True)
class Steps:
    """Counts steps from a sample's first time. A step is the usual gap between its times.

    The count is in months or in weekdays where the dates are, and in local time, so that
    neither the length of a month nor daylight saving puts a season out of phase.
    """

    measure: str  # "number", "day", "weekday" or "month"
    first: Any
    zone: Any
    size: float = 1.0

    @classmethod
    def of(cls, clock: Clock) -> Self:
        """Return the steps of a clock whose rows are in time order."""
        zone = getattr(clock.labels, "tz", None)
        times = _local(clock, zone)
        steps = cls("number" if clock.is_numeric else "day", times[0], zone)
        gap = _usual_gap(steps(clock))
        if times.dtype.kind == "M":
            days = np.unique(times.astype("datetime64[D]"))
            # Gaps that are all whole weeks are not months, however long.
            if gap >= _SHORTEST_MONTH and (np.diff(days).astype(int) % 7).any():
                steps = replace(steps, measure="month")
            elif gap == 1 and len(days) >= _MIN_WEEKDAYS and np.is_busday(days).all():
                steps = replace(steps, measure="weekday")
        return replace(steps, size=_usual_gap(steps(clock)))

    def __call__(self, clock: Clock) -> Array:
        times = _local(clock, self.zone)
        counts: Array
        if self.measure == "number":
            counts = times - float(self.first)
        elif self.measure == "month":
            counts = (times.astype("datetime64[M]") - self.first.astype("datetime64[M]")).astype(
                int
            )
        elif self.measure == "weekday":
            counts = np.busday_count(
                self.first.astype("datetime64[D]"), times.astype("datetime64[D]")
            )
        else:
            counts = (times - self.first) / np.timedelta64(1, "D")
        return counts / self.size

    def period(self, given: float) -> float:
        """Return a period in steps. On weekdays, 7 and 365.25 still mean a week and a year."""
        is_calendar = given == _DAYS_IN["week"] or abs(given - _DAYS_IN["year"]) <= 0.25
        return given * 5 / 7 if self.measure == "weekday" and is_calendar else given

    def calendar_periods(self) -> list[float]:
        """Return a day, a week and a year in steps, where the clock knows them."""
        lengths = {
            "number": [],
            "day": [1.0, *_DAYS_IN.values()],
            "weekday": [days * 5 / 7 for days in _DAYS_IN.values()],
            "month": [12.0],
        }[self.measure]
        periods = [round(length / self.size, 4) for length in lengths]
        return [period for period in periods if period >= 2]


def _usual_gap(counts: Array) -> float:
    gaps = np.diff(counts)
    gaps = gaps[gaps > 0]
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0


def _local(clock: Clock, zone: Any) -> Array:
    if zone is None:
        return clock.ticks
    return pd.DatetimeIndex(clock.ticks, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
