"""A record of the steps that thins with age, from which a break is dated and the path drawn."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._monitoring.steps import StepScores
from sklearn_breaks._utils.typing import Array

# The latest steps are all kept, then every second one for as many again, and so on. So a step
# is dated to within a 64th of its age, and the record grows as the logarithm of the steps.
RESOLUTION = 128
# In dating, a step counts for at most this many standard deviations, so an outlier sets no date.
_LARGEST_STEP = 3.0
# A start is plausible if its stretch is this share as far from zero as the furthest.
_PLAUSIBLE_SHARE = 0.8


class Break(NamedTuple):
    """What the record says of the steps from a break to the latest."""

    position: int
    strengths: Array  # each channel's shift, in standard errors
    changes: Array  # each channel's mean score in a row
    channel: int  # the one that set the date
    n_steps: int
    terms: Array  # the sums of whatever else was logged


class StepLog:
    """For some steps: where they began, the evidence after them, and the sums before them."""

    def __init__(self, n_channels: int, n_terms: int) -> None:
        self.n_channels = n_channels
        self.n_steps = 0
        self.steps = np.empty(0, dtype=np.int64)
        self.positions = np.empty(0, dtype=np.int64)
        self.evidence = np.empty(0)
        # Of the standardised scores, the raw scores and the other terms.
        self.totals = np.zeros((2 * n_channels + n_terms, 1))
        self.sums = self.totals[:, :0]

    def extend(self, steps: StepScores, terms: Array, positions: Array, evidence: Array) -> None:
        """Add steps. Their `terms`, of shape (term, step), begin with their number of rows."""
        raw, scores, variances = steps
        standard = _bounded(scores, variances)
        numbers = self.n_steps + np.arange(len(positions))
        self.n_steps += len(positions)
        old = self._keeps(self.steps)
        new = np.flatnonzero(self._keeps(numbers))
        # Sum from each kept step to the next, which is far quicker than a sum for every step.
        cuts = np.concatenate([[0], new[new > 0]])
        added = [np.add.reduceat(values, cuts, axis=1) for values in (standard, raw, terms)]
        sums = np.concatenate([self.totals, np.concatenate(added)], axis=1).cumsum(axis=1)

        self.totals = sums[:, -1:].copy()
        self.sums = np.concatenate(
            [self.sums.compress(old, axis=1), sums[:, -len(new) - 1 : -1]], axis=1
        )
        self.steps = np.concatenate([self.steps[old], numbers[new]])
        self.positions = np.concatenate([self.positions[old], positions[new]])
        self.evidence = np.concatenate([self.evidence[old], evidence[new]])

    def _keeps(self, numbers: Array) -> Array:
        roundness = numbers & -numbers  # the largest power of two that divides each
        return (self.n_steps - numbers <= RESOLUTION * roundness) | (numbers == 0)

    def since(self) -> list[Array]:
        """Return the sums from each kept step on: of standardised scores, raw scores and terms."""
        return np.split(self.totals - self.sums, [self.n_channels, 2 * self.n_channels])

    def date(
        self, watched: Array, allowances: Array | float = 0.0, fits: Array | None = None
    ) -> Break:
        """Return the start of the latest stretch that is furthest from zero in any channel.

        `watched`, of shape (up or down, channel), marks the moves that count. A score counts
        only by what it exceeds its allowance, of the same shape. With `fits`, one for each kept
        step, the start is the plausible one that fits best.
        """
        standard, raw, terms = self.since()
        roots = np.sqrt(self.n_steps - self.steps)
        strengths = standard / roots
        allowed = _bounded(allowances * np.ones(watched.shape), 1.0)[..., None] * roots
        excess = np.array([strengths, -strengths]) - allowed
        counted = np.where(watched[..., None], excess, -np.inf).max(axis=0)
        channel, first = np.unravel_index(counted.argmax(), counted.shape)
        if fits is not None:
            first = np.argmax(fits * (counted.max(axis=0) >= _PLAUSIBLE_SHARE * counted.max()))
        changes = raw[:, first] / terms[0, first]
        n_steps = self.n_steps - int(self.steps[first])
        position = int(self.positions[first])
        return Break(position, strengths[:, first], changes, int(channel), n_steps, terms[:, first])


def _bounded(scores: Array, variances: Array | float) -> Array:
    """Return the scores in standard deviations, shrunk so as not to pass `_LARGEST_STEP`."""
    return scores / np.sqrt((scores / _LARGEST_STEP) ** 2 + np.clip(variances, 1.0, np.inf))
