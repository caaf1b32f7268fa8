"""The pilot: a first guess at the changes in one series, from whose errors its noise is measured.

Errors from a fit with no breaks show every break as persistence, and errors from a fit with too
many show persistence as breaks. So each candidate partition gets its own model of the noise, and
the pair with the best penalised likelihood wins.
"""

from bisect import insort
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from sklearn_breaks._noise.dependence import NoiseFit
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.nested_partitions import nested_partitions, refined
from sklearn_breaks._search.pilot_penalty import (
    GLS_SHARE,
    PilotPenalty,
    break_penalty,
    count_smooth,
)
from sklearn_breaks._search.transitions import (
    RAMP_PENALTY,
    Transition,
    best_ramp,
    regime_coefficients,
    regime_spans,
    sharpened,
)
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.linalg import autocorrelation, orthonormalize, psd_inverse
from sklearn_breaks._utils.tolerances import PERFECT_FIT
from sklearn_breaks._utils.typing import Array

_CREDIBLE_ODDS = 2.0  # a row, of a break that is worth dating exactly
_WORTH_A_RAMP = 40.0  # the chi-square below which a step leaves a ramp too little to gain
_LONG_RAMP_GAIN = 3.0  # times what a short ramp must gain
_COARSE = 0.1  # the grid of correlations under which ramps are fitted, each once
_MAX_RAMPS = 12  # breaks of a partition, beyond which they are taken for steps
_MAX_JUMPS = 50  # breaks, beyond which weighing each as a jump takes too long
_MAX_ROUNDS = 3
_MAX_REFIT_WORK = 1e7  # rows times columns squared
_REMNANT = 1e-3  # the size of errors, once a vast move is gone, that must be scaled up again


# A partition, the errors that it leaves, and the chi-square of its weakest break.
Candidate = tuple[list[Transition], Array, float]


@dataclass(frozen=True)
class Pilot:
    changes: tuple[Transition, ...]
    cost: float  # minus twice the penalised log-likelihood
    near_misses: tuple[int, ...] = ()  # breaks that fit better, but by too little
    noise: NoiseFit | None = None  # of the errors that it leaves, if that was needed to choose it

    def edges(self, n_rows: int) -> tuple[int, ...]:
        return (0, *(each.date for each in self.changes), n_rows)


@dataclass(frozen=True)
class PilotChooser:
    """Chooses the pilot of a regression that has one series of errors."""

    cuts: AllowedBreaks
    independent: bool
    may_be_discrete: bool  # as the errors of labels and counts are
    is_instrumented: bool
    scale: Array | None = None
    n_constant: int = 0  # rows that have no noise, and so are no evidence of its size
    incumbent: Sequence[Transition] = ()  # an earlier pilot, which is always a candidate

    def choose(self, regression: ErrorRegression) -> Pilot:
        """Return the best partition, in turn with its ramps and any shared coefficients."""
        # With instruments, the tests drop the breaks at which least squares moves alone.
        regression = regression.on_regressors()
        n = regression.n_rows
        if PERFECT_FIT**0.5 < (size := regression.errors.std()) < _REMNANT:
            pilot = self.choose(replace(regression, errors=regression.errors / size))
            return replace(pilot, cost=pilot.cost + 2 * n * np.log(size), noise=None)
        pilot = self._best(regression, regression)
        has_shared = regression.n_changing < len(regression.design)
        for _ in range(_MAX_ROUNDS):
            if not has_shared and not any(each.width for each in pilot.changes):
                break
            adjusted = regression
            if has_shared:  # a break may hide in a shared column until one is allowed for
                quarters = self.cuts.allowed[self.cuts.allowed.searchsorted(np.linspace(0, n, 5))]
                adjusted = _less_shared(
                    regression, pilot.edges(n) if pilot.changes else np.unique(quarters)
                )
            # The steps that a ramp needs would crowd out other breaks.
            rival = self._best(adjusted, sharpened(adjusted, pilot.changes))
            if rival.cost > pilot.cost - 1:
                break
            pilot = rival
        return pilot

    def _best(self, regression: ErrorRegression, guide: ErrorRegression) -> Pilot:
        """Return the best of the candidates that `guide` suggests."""
        guide = guide.weighted(self.scale)
        candidates = list(self._candidates(regression, guide))
        incumbent = list(self.incumbent)
        if incumbent and all(each[0] != incumbent for each in candidates):
            edges = np.array([0, *(each.date for each in incumbent), regression.n_rows])
            gains, variance = WindowSums(guide, edges, edges, True).gains(np.arange(len(edges)))
            candidate = incumbent, self.errors(regression, incumbent), gains.min() / variance
            insort(candidates, candidate, key=lambda each: len(each[0]))
        best = self._cheapest(regression, candidates)
        # A large jump in persistent noise would pay for the false breaks that come with it.
        jumps = self._jumps(regression, best.changes)
        if not 0 < len(jumps) < len(best.changes):
            return best
        finer = [each for each in candidates if len(each[0]) > len(jumps)]
        return self._cheapest(regression, [(jumps, self.errors(regression, jumps), 0.0), *finer])

    def _jumps(
        self, regression: ErrorRegression, changes: Sequence[Transition]
    ) -> list[Transition]:
        """Return the changes that are worth their penalty even if the noise is a random walk."""
        c, n = regression.changing.shape
        if not 1 < len(changes) <= _MAX_JUMPS or autocorrelation(regression.errors[0]) < 0.5:
            return list(changes)
        scale = 1.0 if self.scale is None else self.scale[1:]
        steps = np.diff(regression.errors[0]) / scale
        spread = np.mean(np.abs(steps)) ** 2 * np.pi / 2
        gains = []
        for change in changes:
            columns = np.diff(regression.changing * change.phase(n)) / scale
            gains.append(np.sum((orthonormalize(columns, floor=1e-9).vectors @ steps) ** 2) / n)
        bar = spread * break_penalty(c, n)
        return [change for change, gain in zip(changes, gains, strict=True) if gain > bar]

    def _cheapest(self, regression: ErrorRegression, candidates: Sequence[Candidate]) -> Pilot:
        """Return the best of the candidates, which come coarsest first."""
        weighted = regression.weighted(self.scale)
        penalty = PilotPenalty(weighted, self.independent, self.is_instrumented)
        best = Pilot((), np.inf)
        is_white = self.independent
        best_share = 1.0  # the `level_share` of its errors
        paid = 0.0  # in margins, by the best so far
        for changes, errors, weakest in candidates:
            scaled = innovations = self._scaled(errors)
            cost = paid + penalty(changes, scaled)
            level_share = 1.0
            noise = None
            # Once fewer breaks leave white errors, any dependence with more is their own doing.
            if not is_white:
                noise, whitener = self.refit(errors, regression.changing, changes)
                innovations, level_share = whitener(noise.errors), whitener.level_share
                cost += noise.dependence.penalty
                is_white = not noise.dependence.penalty
            cost += self._deviance(innovations)
            n_added = max(len(changes) - len(best.changes), 0)
            margin = penalty.margin(n_added, weakest, scaled, level_share, best_share)
            if cost + margin < best.cost:
                best = Pilot(tuple(changes), cost + margin, noise=noise)
                best_share = level_share
                paid += margin
            elif cost - penalty.markup * n_added * (best_share < 1) < best.cost:
                dates = tuple(each.date for each in changes)
                best = replace(best, near_misses=best.near_misses or dates)
        return best

    def _candidates(
        self, regression: ErrorRegression, guide: ErrorRegression
    ) -> Iterator[Candidate]:
        """Yield the nested partitions of `guide`, each as steps and, if that helps, with ramps."""
        n, min_size = regression.n_rows, self.cuts.min_size
        weighted = regression.weighted(self.scale)
        sums = WindowSums(guide, self.cuts.allowed, is_uneven=self.scale is not None)
        bar = break_penalty(regression.df, n, _CREDIBLE_ODDS)
        longest = 0.5 / count_smooth(regression)  # with a trend, a long ramp is two bends

        @cache
        def ramp_between(
            correlation: float, start: int, date: int, stop: int
        ) -> tuple[Transition, float]:
            return best_ramp(weighted.take(start, stop), date - start, min_size, correlation)

        for points, weakest in reversed(list(nested_partitions(sums, min_size))):
            n_breaks = len(points) - 2
            if n_breaks and regression.n_coefficients(n_breaks) + n_breaks > n / 2:
                return
            edges = sums.rows[points]
            if weakest > bar:
                edges = refined(guide, self.cuts.allowed, edges, sums.step, min_size, bar)
            steps = [Transition(edge, edge) for edge in edges[1:-1].tolist()]
            errors = self.errors(regression, steps)
            ramps: list[Transition] | None = steps
            if 0 < len(steps) <= _MAX_RAMPS and weakest > _WORTH_A_RAMP:
                scaled = self._scaled(errors)
                correlation = float(autocorrelation(scaled))
                # Low enough to offer every ramp that might be worth its penalty.
                least_gain = RAMP_PENALTY / 2 * np.mean(scaled**2) * (1 - correlation**2)
                fit_ramp = partial(ramp_between, correlation // _COARSE * _COARSE)
                ramps = _with_ramps(steps, n, fit_ramp, least_gain, longest)
            if ramps is not None:
                yield steps, errors, weakest
            if ramps and ramps != steps:
                yield ramps, self.errors(regression, ramps), weakest

    def _deviance(self, innovations: Array) -> float:
        """Return minus twice a log-likelihood: the mean of the normal one and Laplace's.

        Under the normal one alone, each large shock to heavy-tailed noise would pay for a break.
        Under Laplace's, so would each gap between rare events.
        """
        n = len(innovations)
        variance = innovations @ innovations / n + PERFECT_FIT
        laplace = (np.abs(innovations).sum() / n) ** 2 + PERFECT_FIT
        size = variance if self.may_be_discrete else laplace
        return float((n - self.n_constant) * np.log(variance * size) / 2)

    def _scaled(self, errors: Array) -> Array:
        return errors if self.scale is None else errors / self.scale

    def errors(self, regression: ErrorRegression, changes: Sequence[Transition]) -> Array:
        """Return what the regimes' fits by weighted least squares leave, of shape (n,)."""
        weighted = sharpened(regression.weighted(self.scale), changes)
        edges = np.array([0, *(each.date for each in changes), regression.n_rows])
        design = weighted.changing
        regimes = zip(regime_coefficients(weighted, edges), pairwise(edges.tolist()), strict=True)
        fitted = [np.dot(own, design[:, start:stop]) for own, (start, stop) in regimes]
        left = weighted.errors[0] - np.concatenate(fitted)
        return left if self.scale is None else left * self.scale

    def refit(
        self, errors: Array, design: Array, changes: Sequence[Transition]
    ) -> tuple[NoiseFit, Whitener]:
        """Return the errors' fit and their filter, after a generalised least-squares step.

        Under persistent noise the regimes' means differ by more than the jump between them, and
        least squares leaves a spike at each break.
        """
        n = len(errors)
        fit, whitener = self._dependence(errors)
        is_costly = n * (len(design) * (len(changes) + 1)) ** 2 > _MAX_REFIT_WORK
        if whitener.level_share > GLS_SHARE or is_costly:
            return fit, whitener
        columns = np.vstack([design, *(design * each.phase(n) for each in changes)])
        white = whitener(np.vstack([columns, errors]))
        products = white @ white[:-1].T
        errors = errors - products[-1] @ psd_inverse(products[:-1])[0] @ columns
        return self._dependence(errors)

    def _dependence(self, errors: Array) -> tuple[NoiseFit, Whitener]:
        fit = NoiseFit.of(errors, self.scale, self.n_constant)
        return fit, fit.dependence.whitener(len(errors)).with_scale(self.scale)


def _with_ramps(
    steps: list[Transition], n_rows: int, ramp_between: Callable, least_gain: float, longest: float
) -> list[Transition] | None:
    """Widen each step that a ramp fits better. Return None if one is really part of a trend.

    That is one that takes more than the share `longest` of its two regimes.
    """
    changes = list(steps)
    for _ in range(min(len(steps), 2)):  # the second time, without the neighbours' transitions
        for index, step in enumerate(steps):
            spans = regime_spans(changes, n_rows)
            start, stop = spans[index][0], spans[index + 1][1]
            ramp, gain = ramp_between(start, step.date, stop)
            # A long ramp has many ways to gain a little by chance.
            bar = least_gain * (_LONG_RAMP_GAIN if ramp.width > longest * (stop - start) else 1)
            changes[index] = ramp.shifted(start) if gain > bar else step
    spans = regime_spans(changes, n_rows)
    for change, before, after in zip(changes, spans, spans[1:], strict=False):
        if change.width > longest * (after[1] - before[0]):
            return None
    return changes


def _less_shared(regression: ErrorRegression, edges: Any) -> ErrorRegression:
    """Return the regression less the shared columns' effect, as estimated with these breaks."""
    effects = regression.fit_shared(np.empty((0, regression.n_rows)), edges)[0]
    shared = regression.design[regression.n_changing :]
    return replace(regression, errors=regression.errors - effects @ shared)
