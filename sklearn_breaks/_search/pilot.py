"""The pilot: a first guess at the changes in one series, from whose errors its noise is measured.

Errors from a fit with no breaks show every break as persistence, and errors from a fit with too
many show persistence as breaks. So each candidate partition gets its own model of the noise, and
the pair with the best penalised likelihood wins.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from sklearn_breaks._noise.dependence import Dependence, fit_dependence, periodogram
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.scale import homoskedastic
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.nested_partitions import nested_partitions, refined
from sklearn_breaks._search.running_sums import block_products
from sklearn_breaks._search.segment_cost import PIVOT_TOLERANCE
from sklearn_breaks._search.transitions import (
    RAMP_PENALTY,
    Transition,
    best_ramp,
    regime_spans,
    sharpened,
)
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse
from sklearn_breaks._utils.typing import Array

# A break costs the chi-square that chance reaches once in this many times the number of rows.
_ODDS_PER_ROW = 30.0
# Steps fitted to persistent noise come in all sizes, and it takes the faint ones to leave white
# errors. So breaks cost less if they leave white errors and each gains this many times its price.
_CLEAR = 1.5
_CREDIBLE_ODDS = 2.0
_INDEPENDENT_ODDS = 10.0  # with no persistence for breaks to stand in for
# The weight of log m! in the prior: 1 would be a Poisson process of unknown rate.
_DENSITY = 0.5
# Each break fitted to a random walk gains about this chi-square, and so much more for each level or
# trend that it moves, whatever the number of rows (compare Zivot and Andrews, 1992).
_WALK_GAIN = 19.0
_WALK_GAIN_PER_COLUMN = 7.0
_MARGIN = 7.0  # by which, at least, breaks must beat a model that has dependent errors
_SMOOTH = 0.9  # the lag-one correlation of such a column
_MAX_RAMPS = 8  # breaks of a partition, beyond which they are taken for steps
_MAX_ROUNDS = 3
_MAX_REFIT_WORK = 1e7  # rows times columns squared
_PERSISTENT = 0.1  # a `level_share` below which least squares is a poor fit
_PERFECT_FIT = 1e-26
_REMNANT = 1e-3  # the size of errors, once a vast move is gone, that must be scaled up again


# A partition, the errors that it leaves, and the chi-square of its weakest break.
Candidate = tuple[list[Transition], Array, float]


@dataclass(frozen=True)
class Pilot:
    changes: tuple[Transition, ...]
    cost: float  # minus twice the penalised log-likelihood
    near_misses: tuple[int, ...] = ()  # breaks that fit better, but by too little

    def edges(self, n_rows: int) -> tuple[int, ...]:
        return (0, *(each.date for each in self.changes), n_rows)


def break_penalty(df: int, n_rows: int, odds: float = _ODDS_PER_ROW) -> float:
    return float(special.chdtri(df, 1 / (odds * n_rows)))


@dataclass(frozen=True)
class PilotChooser:
    """Chooses the pilot of a regression that has one series of errors."""

    cuts: AllowedBreaks
    independent: bool
    scale: Array | None = None
    is_instrumented: bool = False  # if so, the tests see other evidence and need no protection

    def choose(self, regression: ErrorRegression) -> Pilot:
        """Return the best partition, in turn with its ramps and any shared coefficients."""
        # With instruments, the tests drop the breaks at which least squares moves alone.
        regression = regression.on_regressors()
        n = regression.n_rows
        if _PERFECT_FIT**0.5 < (size := regression.errors.std()) < _REMNANT:
            pilot = self.choose(replace(regression, errors=regression.errors / size))
            return replace(pilot, cost=pilot.cost + 2 * n * np.log(size))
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
        candidates = list(self._candidates(regression, guide.weighted(self.scale)))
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
        if not 1 < len(changes) <= _MAX_RAMPS or _correlation(regression.errors[0]) < 0.5:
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
        """Return the best of the candidates, which come coarsest first.

        Some breaks always fit a stretch of persistent noise. So the more predictable the best so
        far leaves the errors, the nearer a further break's penalty is to its gain in a random walk.
        """
        n = regression.n_rows
        weighted = regression.weighted(self.scale)
        n_smooth = max(sum(_correlation(each) > _SMOOTH for each in regression.changing), 1)
        walk_gain = _WALK_GAIN + _WALK_GAIN_PER_COLUMN * n_smooth
        in_a_walk = walk_gain - break_penalty(n_smooth, n)
        # Noise cannot mimic a change in the other columns.
        mimicked = 0.0 if self.is_instrumented else n_smooth / regression.n_changing
        best = Pilot((), np.inf)
        margin = surcharge = 0.0
        is_white = self.independent
        for changes, errors, weakest in candidates:
            # Once fewer breaks leave white errors, any dependence with more is their own doing.
            scaled = self._scaled(errors)
            variance = np.mean(scaled**2) + _PERFECT_FIT
            fit = Dependence(np.ones(1), 0.0, variance, 0.0)
            if not is_white:
                errors, fit = self.refit(errors, regression.changing, changes)
                if self.scale is not None:  # the spectrum only approximates such errors
                    innovations = fit.whitener(n).with_scale(self.scale)(errors)
                    fit = replace(fit, variance=np.mean(innovations**2))
                is_white = not fit.penalty
            # Lines follow a random walk closely enough to leave white errors, which steps do not.
            is_strong = n_smooth == 1 or weakest > _CLEAR * walk_gain
            are_clear = is_white and is_strong and _are_clear(weighted, scaled, weakest)
            are_clear |= self.independent
            cost = fit.cost(n) + self._penalty(weighted, changes, scaled, are_clear)
            n_added = 0 if are_clear else max(len(changes) - len(best.changes), 1)
            if cost + mimicked * max(margin, surcharge * n_added) < best.cost:
                best = Pilot(tuple(changes), cost)
                margin = 0.0 if is_white else _MARGIN
                surcharge = max(in_a_walk, 0.0) * max(1 - fit.variance / variance, 0.0)
            elif cost < best.cost:
                best = replace(best, near_misses=tuple(each.date for each in changes))
        return best

    def _candidates(
        self, regression: ErrorRegression, guide: ErrorRegression
    ) -> Iterator[Candidate]:
        """Yield the nested partitions of `guide`, each as steps and, if that helps, with ramps."""
        n, min_size = regression.n_rows, self.cuts.min_size
        weighted = regression.weighted(self.scale)
        sums = WindowSums(guide, self.cuts.allowed)
        bar = break_penalty(regression.df, n, _CREDIBLE_ODDS)
        ramp_between = cache(lambda a, date, b: best_ramp(weighted.take(a, b), date - a, min_size))
        for points, weakest in reversed(list(nested_partitions(sums, min_size))):
            n_breaks = len(points) - 2
            if n_breaks and _n_coefficients(regression, n_breaks) + n_breaks > n / 2:
                return
            edges = sums.rows[points]
            if weakest > bar:
                edges = refined(guide, self.cuts.allowed, edges, sums.step, min_size, bar)
            steps = [Transition(edge, edge) for edge in edges[1:-1].tolist()]
            errors = self.errors(regression, steps)
            ramps: list[Transition] | None = steps
            if len(steps) <= _MAX_RAMPS and weakest > 2 * RAMP_PENALTY:
                least_gain = RAMP_PENALTY * np.mean(self._scaled(errors) ** 2)
                ramps = _with_ramps(steps, n, ramp_between, least_gain)
            if ramps is not None:
                yield steps, errors, weakest
            if ramps and ramps != steps:
                yield ramps, self.errors(regression, ramps), weakest

    def _scaled(self, errors: Array) -> Array:
        return errors if self.scale is None else errors / self.scale

    def errors(self, regression: ErrorRegression, changes: Sequence[Transition]) -> Array:
        """Return what the regimes' fits by weighted least squares leave."""
        weighted = sharpened(regression.weighted(self.scale), changes)
        design = weighted.changing
        c, n = design.shape
        edges = np.array([0, *(each.date for each in changes), n])
        sums = block_products(np.vstack([design, weighted.errors]), design, edges).transpose(
            2, 0, 1
        )
        coefficients = (sums[:, c:] @ psd_inverse(sums[:, :c], PIVOT_TOLERANCE)[0])[:, 0]
        left = weighted.errors[0] - np.vecdot(coefficients.repeat(np.diff(edges), axis=0), design.T)
        return left if self.scale is None else left * self.scale

    def _penalty(
        self,
        weighted: ErrorRegression,
        changes: Sequence[Transition],
        errors: Array,
        are_clear: bool,
    ) -> float:
        """Return the penalty of a partition that leaves these errors."""
        n, n_breaks = weighted.n_rows, len(changes)
        penalty = n_breaks * break_penalty(weighted.df, n)
        if are_clear:
            odds = _INDEPENDENT_ODDS if self.independent else _CREDIBLE_ODDS
            # Each break makes another more plausible.
            penalty = n_breaks * break_penalty(weighted.df, n, odds)
            penalty -= _DENSITY * special.gammaln(n_breaks + 1)
        # A break beside a short regime has few places to go, and so costs less.
        penalty += np.log(np.diff([0, *(each.date for each in changes), n]) / n).sum()
        penalty += RAMP_PENALTY * sum(each.width > 0 for each in changes)
        # Errors that are larger where the design is larger make chance gains larger too.
        squares = errors**2 + _PERFECT_FIT
        leverages = weighted.changing**2
        penalty *= max((leverages @ squares / leverages.mean(1)).max() / squares.sum(), 1.0)
        # In a short sample each coefficient takes more than its share of the errors.
        share = _n_coefficients(weighted, n_breaks) / (n + 1)
        return float(penalty + n * (-np.log1p(-share) - share))

    def refit(
        self, errors: Array, design: Array, changes: Sequence[Transition]
    ) -> tuple[Array, Dependence]:
        """Return the errors and their dependence, after a step of generalised least squares.

        Under persistent noise the regimes' means differ by more than the jump between them, and
        least squares leaves a spike at each break.
        """
        n = len(errors)
        fit = fit_dependence(periodogram(homoskedastic(errors, self.scale)), n)
        n_columns = len(design) * (len(changes) + 1)
        is_needless = not fit.penalty or (self.is_instrumented and not changes)
        if is_needless or n * n_columns**2 > _MAX_REFIT_WORK:
            return errors, fit
        whitener = fit.whitener(n).with_scale(self.scale)
        if whitener.level_share > _PERSISTENT:
            return errors, fit
        columns = np.vstack([design, *(design * each.phase(n) for each in changes)])
        white = whitener(np.vstack([columns, errors]))
        products = white @ white[:-1].T
        errors = errors - products[-1] @ psd_inverse(products[:-1])[0] @ columns
        return errors, fit_dependence(periodogram(homoskedastic(errors, self.scale)), n)


def _with_ramps(
    steps: list[Transition], n_rows: int, ramp_between: Callable, least_gain: float
) -> list[Transition] | None:
    """Widen each step that a ramp fits better. Return None if one is really part of a trend."""
    changes = list(steps)
    for _ in range(min(len(steps), 2)):  # the second time, without the neighbours' transitions
        for index, step in enumerate(steps):
            spans = regime_spans(changes, n_rows)
            start, stop = spans[index][0], spans[index + 1][1]
            ramp, gain = ramp_between(start, step.date, stop)
            changes[index] = ramp.shifted(start) if gain > least_gain else step
    spans = regime_spans(changes, n_rows)
    for change, before, after in zip(changes, spans, spans[1:], strict=False):
        if change.width > (after[1] - before[0]) / 2:
            return None
    return changes


def _are_clear(regression: ErrorRegression, errors: Array, weakest: float) -> bool:
    """Whether all the breaks are strong. Steps fitted to a cycle leave correlated errors, too."""
    is_rough = _correlation(errors) * np.sqrt(len(errors)) <= 1
    return is_rough and weakest > _CLEAR * break_penalty(regression.df, len(errors))


def _n_coefficients(regression: ErrorRegression, n_breaks: int) -> int:
    return len(regression.design) + n_breaks * regression.n_changing


def _correlation(errors: Array) -> float:
    return float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300))


def _less_shared(regression: ErrorRegression, edges: Any) -> ErrorRegression:
    """Return the regression less the shared columns' effect, as estimated with these breaks."""
    effects = regression.fit_shared(np.empty((0, regression.n_rows)), edges)[0]
    shared = regression.design[regression.n_changing :]
    return replace(regression, errors=regression.errors - effects @ shared)
