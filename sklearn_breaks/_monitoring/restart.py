"""Gathering the rows after an alarm, until they are enough to be the new regime's history."""

import numpy as np

from sklearn_breaks._monitoring.history import first_of_last_regime
from sklearn_breaks._monitoring.noise import MEMORY
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.steps import Standardizer
from sklearn_breaks._monitoring.stream import AlarmRule, Stream
from sklearn_breaks._monitoring.watched import Watched

# A regime is learnt from as many steps as tell as much as this many independent ones, and hold
# this many of the events that make up a variance.
_INDEPENDENT_STEPS = 100
_EVENTS = 16


def steps_to_learn(standardizer: Standardizer) -> int:
    """Return how many steps a new regime needs, if its noise is like the history's."""
    noise = standardizer.noise
    levels = np.unique(noise.level_channels)
    levels = levels[: len(levels) - standardizer.fit.n_plain]
    needed = [2.0 * standardizer.least_steps]
    for channel in levels:
        fitted = noise.filters[channel]
        needed.append(_INDEPENDENT_STEPS / max(fitted.gain, 1 / MEMORY))
        needed.append(3 * len(fitted.taps))  # for the filter to find its longest lag again
        needed.append(_EVENTS * noise.n_steps * noise.variance_errors[channel] ** 2)
    return max(int(min(max(needed), noise.n_steps, MEMORY)), standardizer.least_steps)


class Learner:
    """Holds the periods since an alarm, until there are `n_needed`."""

    def __init__(self, watched: Watched, rule: AlarmRule, n_needed: int) -> None:
        self.watched = watched
        self.rule = rule
        self.n_needed = n_needed
        self.parts: list[PeriodRows] = []

    @property
    def n_missing(self) -> int:
        return self.n_needed - sum(map(len, self.parts))

    def learn(self) -> Stream | None:
        """Return the new regime's stream. If the periods hold a break, keep those after it."""
        held = PeriodRows.join(self.parts)
        history = held.without(self.watched.spikes(held.rows))
        stream = Stream(history, self.rule, int(held.positions[-1]) + 1)
        first = first_of_last_regime(stream, history)
        self.parts = [] if first is None else [history.take(first)]
        return None if self.parts else stream
