"""Seasons with closed days, dark hours or a sharp edge."""

import numpy as np
import pytest

from sklearn_breaks import BreakDetector

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
    "ignore::sklearn_breaks.exceptions.DriftWarning",
)
ROWS = np.arange(600)
WEEKDAYS = ROWS % 7 < 5
SEASONS = {
    "closed at weekends": (7, 100.0 * WEEKDAYS),
    "quiet at weekends": (7, np.where(WEEKDAYS, 100.0, 4.0)),
    "dark at night": (24, np.sin(2 * np.pi * (ROWS - 6) / 24).round(9).clip(0)),
}


def is_right(detector, breaks):
    found = detector.breakpoints_
    return len(found) == len(breaks) and (np.abs(found - breaks) < 30).all()


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(("growth", "breaks"), [(1.0, []), (1.3, [370])])
def test_quiet_phases_neither_make_breaks_nor_hide_one(growth, breaks, is_named):
    rng = np.random.default_rng(0)
    n_right = 0
    for period, pattern in SEASONS.values():
        for _ in range(8):
            y = pattern * rng.normal(1, 0.08, len(ROWS)) * np.where(ROWS < 370, 1, growth)
            n_right += is_right(BreakDetector(season=period if is_named else None).fit(y), breaks)
    assert n_right >= 20


def test_a_sawtooth_is_found_though_its_harmonics_are_clearer():
    rng = np.random.default_rng(0)
    samples = ROWS % 50 + rng.normal(size=(10, len(ROWS)))
    assert sum(BreakDetector(season="auto").fit(y).n_breaks_ == 0 for y in samples) >= 9
