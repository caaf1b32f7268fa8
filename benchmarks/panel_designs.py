"""False alarms, power and dating of BreakDetector on panels and on event data.

Usage: python benchmarks/panel_designs.py [n_samples] [a pattern for the designs' names]
"""

import re
import sys
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import signal

from sklearn_breaks import BreakDetector, GMMRegressor


@dataclass(frozen=True)
class Design:
    """y = unit effect + x + common shock + AR(1) error, where x holds half the unit effect."""

    n_units: int
    n_periods: int
    presence: str = "balanced"  # or "gaps", "staggered", "rotating", "growing"
    has_units: bool = True  # without them the rows are events, with no effects or AR errors
    n_regressors: int = 1
    own_persistence: float = 0.7  # of the errors, whose innovations have sd 1
    shock: float = 1.0
    shock_persistence: float = 0.0
    x_persistence: float = 0.0
    x_shock: float = 0.0  # a part of x that all units share
    slope_shock: float = 0.0  # by which every unit's slope varies from period to period
    loadings: float = 0.0  # the sd of the units' exposure to the common shock
    tails: float = np.inf  # the degrees of freedom of the innovations
    is_instrumented: bool = False
    slope_change: float = 0.0
    level_change: float = 0.0

    @property
    def date(self) -> int:
        return round(0.6 * self.n_periods)

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        shape = (self.n_units, self.n_periods)
        effects = rng.normal(size=(self.n_units, 1)) * self.has_units
        x = unit_ar1(rng, (self.n_regressors, *shape), self.x_persistence) + 0.5 * effects
        x += self.x_shock * rng.normal(size=(self.n_regressors, 1, self.n_periods))
        own = ar1(rng, shape, self.own_persistence * self.has_units, self.tails)
        exposure = 1 + self.loadings * rng.normal(size=(self.n_units, 1))
        shocks = self.shock * exposure * unit_ar1(rng, shape[1:], self.shock_persistence)
        columns = {}
        if self.is_instrumented:
            instruments = rng.normal(size=(2, *shape)) + 0.5 * effects
            x[0] += 0.7 * instruments.sum(0) + 0.5 * own
            columns = {"z0": instruments[0], "z1": instruments[1]}
        after = np.arange(self.n_periods) >= self.date
        slope = self.slope_change * after + self.slope_shock * rng.normal(size=self.n_periods)
        y = effects + x.sum(0) + slope * x[0] + self.level_change * after + shocks + own
        columns |= {f"x{j}": values for j, values in enumerate(x)}
        columns["unit"], columns["date"] = np.indices(shape)
        if not self.has_units:
            del columns["unit"]
        present = self.present(rng, effects)
        return pd.DataFrame({name: each[present] for name, each in columns.items()}), y[present]

    def present(self, rng: np.random.Generator, effects: np.ndarray) -> np.ndarray:
        """Return which units have a row in which periods. Those with larger effects come later."""
        times = np.arange(self.n_periods) / self.n_periods
        chance = rng.random((self.n_units, self.n_periods))
        order = (effects + rng.normal(size=effects.shape)).argsort(0).argsort(0) / self.n_units
        return {
            "balanced": chance >= 0,
            "gaps": chance > 0.3,
            "staggered": (chance > 0.1) & (np.abs(times - order) < 0.6),
            "rotating": np.abs(times - order) < 0.2,
            "growing": chance < 0.02 + times**2,
        }[self.presence]

    def detector(self) -> BreakDetector:
        estimator = GMMRegressor(["x0"], ["z0", "z1"]) if self.is_instrumented else None
        return BreakDetector(estimator, time="date", unit="unit" if self.has_units else None)


def ar1(rng, shape, persistence, tails=np.inf):
    longer = (*shape[:-1], shape[-1] + 30)
    shocks = rng.normal(size=longer) if np.isinf(tails) else rng.standard_t(tails, longer)
    return signal.lfilter([1], [1, -persistence], shocks)[..., 30:]


def unit_ar1(rng, shape, persistence):
    return ar1(rng, shape, persistence) * np.sqrt(1 - persistence**2)


VARIATIONS = {
    "balanced": {},
    "staggered": {"presence": "staggered"},
    "gaps": {"presence": "gaps"},
    "rotating": {"presence": "rotating"},
    "three persistent regressors": {"n_regressors": 3, "x_persistence": 0.7, "x_shock": 0.5},
    "persistent shocks": {"shock_persistence": 0.7, "loadings": 0.5},
    "no shocks": {"shock": 0.0},
    "slope shocks": {"slope_shock": 0.2},
    "t(3) errors": {"tails": 3},
    "instruments": {"is_instrumented": True, "presence": "staggered"},
}


def designs() -> dict[str, Design]:
    found = {}
    for size in [(20, 200), (100, 50), (2000, 12)]:
        for name, options in VARIATIONS.items():
            found[f"stable {size}, {name}"] = Design(*size, **options)
    events = Design(100, 200, has_units=False, presence="growing")
    few_a_date = Design(4, 300, has_units=False, presence="gaps")
    found["stable events, growing"] = events
    found["stable events, few a date"] = few_a_date
    found["stable events, persistent shocks"] = replace(events, shock_persistence=0.7, x_shock=1)
    found["slope 0.3 events, growing"] = replace(events, slope_change=0.3)
    found["level 1 events, few a date"] = replace(few_a_date, level_change=1)
    for size in [(100, 50), (2000, 12)]:
        # 0.3 standard deviations of the units' own errors, or of their innovations.
        moved = Design(*size, slope_change=0.3 / np.sqrt(1 - 0.7**2))
        found[f"slope 0.42 {size}, balanced"] = moved
        found[f"slope 0.42 {size}, staggered"] = replace(moved, presence="staggered")
        found[f"slope 0.42 {size}, instruments"] = replace(moved, is_instrumented=True)
        found[f"slope 0.3 {size}, balanced"] = replace(moved, slope_change=0.3)
        found[f"level 4 {size}, staggered"] = Design(*size, "staggered", level_change=4)
    return found


def measure(design: Design, n_samples: int) -> str:
    counts = []
    exact = []
    covered = []
    for seed in range(n_samples):
        breaks = design.detector().fit(*design.draw(np.random.default_rng(seed))).breaks_
        counts.append(len(breaks))
        exact.append((breaks["date"] == design.date).any())
        covered.append(((breaks["lower"] <= design.date) & (design.date <= breaks["upper"])).any())
    found = np.array(counts) > 0
    if not design.slope_change and not design.level_change:
        return f"false alarms {found.mean():6.1%}"
    return (
        f"found {found.mean():6.1%}  one break {np.mean(np.equal(counts, 1)):6.1%}  "
        f"to the period {np.mean(exact):6.1%}  covered {np.sum(covered) / max(found.sum(), 1):6.1%}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    pattern = sys.argv[2] if len(sys.argv) > 2 else ""
    for name, design in designs().items():
        if re.search(pattern, name):
            began = time.process_time()
            outcome = measure(design, n_samples)
            each = (time.process_time() - began) / n_samples
            print(f"{name:48} {outcome}  ({1000 * each:.0f} ms)", flush=True)
