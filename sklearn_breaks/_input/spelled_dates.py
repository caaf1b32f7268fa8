"""Recognising dates written as numbers, such as 202401 or Unix time, or as text."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from sklearn_breaks._utils.typing import Array

DECIMAL_YEARS = "years"
_YEARS = (1700, 2100)  # the range in which a number may be read as a date
# Formats by their number of digits, in the order in which they are tried.
_FORMATS_BY_DIGITS = {
    5: ("quarters",),
    6: ("%Y%m", "%y%m%d", "%G%V"),
    7: ("%Y%j",),
    8: ("%Y%m%d",),
    10: ("%Y%m%d%H",),
    12: ("%Y%m%d%H%M",),
    14: ("%Y%m%d%H%M%S",),
}
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH_SECONDS = (3e8, 4e9)  # 1979 to 2096, between which the last time must lie
# Formats that pandas does not guess.
_TEXT_FORMATS = ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%b-%y", "%b-%y", "%b %Y", "%m/%Y", "%YM%m")


def spelling_of(numbers: Array) -> str | None:
    """Return the format in which the numbers are dates, or None if they are not.

    It is a strptime format, "quarters", the resolution of a Unix time such as "ms", or "years".
    """
    first, last = numbers.min(), numbers.max()
    is_year = _YEARS[0] <= first and last < _YEARS[1]
    for spelling in ("%Y.%m",) if is_year else _FORMATS_BY_DIGITS.get(len(str(int(first))), ()):
        with suppress(ValueError):
            dates_of_numbers(numbers[:: len(numbers) // 20 + 1], spelling)  # to fail early
            years = pd.DatetimeIndex(dates_of_numbers(np.unique(numbers), spelling)).year
            if _YEARS[0] <= years[0] and years[-1] < _YEARS[1]:
                return spelling
    if is_year:
        return DECIMAL_YEARS
    low, high = _EPOCH_SECONDS
    for resolution, rate in _TICKS_PER_SECOND.items():
        # Numbers that start near zero count as Unix times only if all are whole hours.
        if low < last / rate < high and (first / rate > low or not (numbers / rate % 3600).any()):
            return resolution
    return None


def dates_of_numbers(numbers: Array, spelling: str) -> Array:
    """Convert numbers to datetime64, given a format from `spelling_of`."""
    if spelling in _TICKS_PER_SECOND:
        return pd.to_datetime(numbers, unit=spelling).to_numpy()
    if spelling == DECIMAL_YEARS:
        years = (np.floor(numbers).astype(int) - 1970).astype("datetime64[Y]")
        starts = years.astype("datetime64[s]")
        return starts + ((years + 1) - starts) * (numbers % 1)
    digits = np.round(numbers * 100, 6) if "." in spelling else numbers
    if (digits % 1).any():
        raise ValueError(f"The clock held dates of the form {spelling}, but these times do not.")
    text = pd.Index(digits.astype(np.int64).astype(str))
    if spelling == "quarters":
        return pd.PeriodIndex(text.str[:4] + "Q" + text.str[4:], freq="Q").to_timestamp().to_numpy()
    if spelling == "%G%V":  # a week is dated by its Monday
        text, spelling = text + "1", "%G%V%u"
    return pd.to_datetime(text, format=spelling.replace(".", "")).to_numpy()


def possible_dates(labels: pd.Index) -> list[pd.DatetimeIndex]:
    """Return each way to read the labels as dates. 01/02/2024 has two."""
    if labels.empty or labels.hasnans:
        return []
    if labels.dtype.kind in "iuf":
        numbers = labels.to_numpy()
        spelling = spelling_of(numbers) if np.isfinite(numbers).all() else None
        return [] if spelling is None else [pd.DatetimeIndex(dates_of_numbers(numbers, spelling))]
    text = labels.astype(str).str.strip()
    with warnings.catch_warnings(action="ignore"):  # pandas remarks on the order that it finds
        guesses = [guess_datetime_format(text[0], dayfirst=first) for first in (False, True)]
    readings = []
    for spelling in filter(None, dict.fromkeys([*guesses, *_TEXT_FORMATS])):
        with suppress(ValueError):
            readings.append(pd.to_datetime(text, format=spelling, utc=True).tz_localize(None))
    return readings
