"""The noise of one series of errors: its large moves, its pilot, its scale and its filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_breaks._noise.dependence import NoiseFit
from sklearn_breaks._noise.persistence import fit_whitener
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.scale import (
    SHORTEST_BURST,
    Cycle,
    count_constant,
    fit_scale,
    fits_better,
    roughness,
    scale_of_regimes,
)
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.large_moves import large_moves
from sklearn_breaks._search.nested_partitions import refined
from sklearn_breaks._search.pilot import Pilot, PilotChooser
from sklearn_breaks._search.transitions import Transition, sharpened
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR
from sklearn_breaks._utils.typing import Array

_FEW_ROWS = 60  # of a changed slope; more are evidence enough, even if taken for noise
_TOLERATED_LOSS = 1.3  # the factor by which imperfect weights may raise a variance


@dataclass(frozen=True)
class SeriesNoise:
    """One series' changes, as first guessed, and the noise that they leave.

    Attributes
    ----------
    moves
        The large moves, which `regression` is without.
    chooser
        Chose the `pilot`, and holds the scale under which it did.
    """

    regression: ErrorRegression
    moves: Sequence[Transition]
    chooser: PilotChooser
    pilot: Pilot
    cycles: Sequence[Cycle] | None  # of known seasons; None if the chooser's scale is final

    @classmethod
    def fit(
        cls,
        regression: ErrorRegression,
        chooser: PilotChooser,
        cycles: Sequence[Cycle] | None,
    ) -> Self:
        # If more than the level may change, the pilot dates a large step better. But it can miss
        # one after which the noise looks larger.
        if regression.n_changing > 1:
            noise = cls._with_moves(regression, chooser, cycles, with_steps=False)
            if not large_moves(noise.errors, with_steps=True)[0]:
                return noise
        return cls._with_moves(regression, chooser, cycles, with_steps=True)

    @classmethod
    def _with_moves(
        cls,
        regression: ErrorRegression,
        chooser: PilotChooser,
        cycles: Sequence[Cycle] | None,
        with_steps: bool,
    ) -> Self:
        moves, errors = large_moves(regression.errors[0], with_steps)
        return cls.without_moves(replace(regression, errors=errors[None]), chooser, cycles, moves)

    @classmethod
    def without_moves(
        cls,
        regression: ErrorRegression,
        chooser: PilotChooser,
        cycles: Sequence[Cycle] | None,
        moves: Sequence[Transition] = (),
    ) -> Self:
        """Fit the noise of a series from which any large `moves` have been taken."""
        if cycles is not None:
            shocks = roughness(regression.errors[0])
            scale = fit_scale(shocks, cycles, overlap=2)
            scale = _without_changed_slopes(scale, regression, cycles, chooser.cuts)
            chooser = replace(chooser, scale=scale, n_constant=count_constant(shocks, scale))
        # A pilot fits rare events exactly, so its errors say nothing of their scale.
        cycles = None if chooser.may_be_discrete else cycles
        first = cls(regression, moves, chooser, chooser.choose(regression), cycles)
        scale = first.whitener.scale
        if _are_alike(scale, chooser.scale):
            return first
        # Very uneven weights, as in an outage, can trap the search for candidates.
        chooser = replace(chooser, scale=scale, incumbent=first.pilot.changes)
        return replace(first, chooser=chooser, pilot=chooser.choose(regression))

    def with_scale_by_regime(self, changes: Sequence[Transition]) -> Self:
        """Return the noise with a scale that moves at these changes, if that fits better."""
        edges = [0, *(each.date for each in changes), self.regression.n_rows]
        left = self.regression.left_by(edges)[0]
        scale = scale_of_regimes(left, edges)
        present = 1.0 if self.whitener.scale is None else self.whitener.scale
        if not fits_better(left / present, scale / present):
            return self
        untested = [each._replace(log_pvalue=0.0) for each in changes]
        chooser = replace(self.chooser, scale=scale, incumbent=untested)
        return self.without_moves(self.regression, chooser, None, self.moves)

    @property
    def errors(self) -> Array:
        """What the pilot's regimes leave, of shape (n,)."""
        return self._fit.errors

    @cached_property
    def _fit(self) -> NoiseFit:
        regression, changes, known = self.regression, self.pilot.changes, self.pilot.noise
        # The pilot was chosen with no instruments, and with any shared coefficients held fixed.
        is_same = regression.regressors is None and regression.n_changing == len(regression.design)
        if is_same and known is not None and np.abs(known.errors).max() > ROUNDING_ERROR:
            return known
        errors = sharpened(regression.on_regressors(), changes).errors
        edges = self.pilot.edges(regression.n_rows)
        (left,) = replace(regression, errors=errors).left_by(edges, self.chooser.scale)
        left *= np.abs(left).max() > ROUNDING_ERROR
        if self.chooser.independent:
            return NoiseFit.of(left)
        return self.chooser.refit(left, regression.changing, changes)[0]

    @cached_property
    def _filter(self) -> tuple[Whitener, bool]:
        if self.chooser.independent:
            return Whitener(), False
        changes = self.pilot.changes
        has_ramp = any(each.width for each in changes)
        return fit_whitener(self.regression, len(changes), self._fit, has_ramp)

    @property
    def is_dependent(self) -> bool:
        return self._filter[1]

    @cached_property
    def whitener(self) -> Whitener:
        """The errors' filter, with the scale of its innovations."""
        plain = self._filter[0]
        if self.cycles is None:
            return plain.with_scale(self.chooser.scale)
        shocks = plain(self.errors)
        scale, earlier = fit_scale(shocks, self.cycles), self.chooser.scale
        # A change of scale that was clear in the series' roughness need not prove itself again.
        if scale is None and earlier is not None and fits_better(shocks, earlier):
            scale = earlier
        return plain.with_scale(scale)


def _without_changed_slopes(
    scale: Array | None, regression: ErrorRegression, cycles: Sequence[Cycle], cuts: AllowedBreaks
) -> Array | None:
    """Return the scale of a series' roughness, less what a changed slope explains of it.

    A changed slope is rough too, so a short stretch of one scale is tried with its own fit.
    """
    if scale is None or regression.n_changing == 1:
        return scale
    edges = np.flatnonzero(np.diff(scale, prepend=0, append=0))
    # A very short stretch would fit any noise.
    if not 2 * regression.n_changing < np.diff(edges).min() < _FEW_ROWS:
        return scale
    # The scale's own dates are a few rows out. Differences keep slow noise out of better ones.
    regression = regression.on_regressors()
    steps = regression.differenced()
    breaks = refined(steps, cuts.allowed, edges, 2 * SHORTEST_BURST, cuts.min_size, 0.0)
    refitted = fit_scale(roughness(regression.left_by(breaks.tolist())[0]), cycles, overlap=2)
    return scale if _are_alike(scale, refitted) else refitted


def _are_alike(first: Array | None, second: Array | None) -> bool:
    """Whether weighting by one scale in place of the other loses little precision."""
    if first is second:
        return True
    ratios = (1.0 if first is None else first) / (1.0 if second is None else second)
    return bool(np.mean(ratios**2) * np.mean(ratios**-2.0) < _TOLERATED_LOSS)
