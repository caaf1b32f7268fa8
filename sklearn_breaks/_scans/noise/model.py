"""The model of the noise that the default tests and the default search share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_breaks._covariance import HAC
from sklearn_breaks._moments import AffineMoments, MomentModel
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._scans.noise.outliers import SHORTEST_REGIME, without_outliers
from sklearn_breaks._scans.noise.persistence import Persistence, fit_whiteners, score_persistence
from sklearn_breaks._scans.noise.pilot import Pilot, break_penalty, choose_pilot, refit_under_noise
from sklearn_breaks._scans.noise.ranks import merged, ranked
from sklearn_breaks._scans.noise.regression import ErrorRegression
from sklearn_breaks._scans.noise.whitener import Whitener, whiten_each
from sklearn_breaks._scans.score import Projection
from sklearn_breaks._typing import Array

# A trend has no date to choose, so it costs this share of a break.
_TREND_COST = 0.75
# A trend that does away with no break must also beat the luck of a second search.
_IF_NO_FEWER_BREAKS = 3.0
_HINT_OF_SLOPES = 0.25  # the p-value below which a trend is worth a search
# The model's errors have unit size, so anything this small is a perfect fit.
_ROUNDING = 1e-11


class Noise:
    """A model less its isolated outliers, a pilot segmentation of it, and the errors' filters.

    Parameters
    ----------
    cuts
        Where the pilot may place breaks.
    independent
        Whether the user declares that the errors are.
    n_absorbed
        The number of coefficients, such as a season's, already fitted and taken out of the model.

    Attributes
    ----------
    model
        What tests and searches should use in place of the model given.
    regression
        That model's errors with no break, linearised if need be.
    """

    pilot: Pilot

    def __init__(
        self,
        model: MomentModel,
        cuts: AllowedBreaks,
        cov: str | HAC,
        independent: bool = False,
        n_absorbed: int = 0,
    ) -> None:
        self.cuts = cuts
        self.cov = cov
        self.independent = independent
        self.n_absorbed = n_absorbed
        given = model.linearize()
        self._choose_pilot(without_outliers(given) if model.is_affine else given)
        if model.is_affine and self.pilot.n_breaks:
            cleaned = without_outliers(given, self.pilot.edges, self.linear)
            if cleaned is not self.linear:
                self._choose_pilot(cleaned)
        if not model.is_affine and not self.is_absent:
            others = self._pilot_of(ranked(self.regression, given)).edges
            self.pilot = Pilot(merged(self.pilot.edges, others, cuts.min_size), self.pilot.cost)
        self._outliers = None
        if given is not self.linear:
            assert given.series is not None
            self._outliers = given.series - self.linear.series
        self.model = self.linear if model.is_affine else model

    def _choose_pilot(self, linear: AffineMoments) -> None:
        self.linear = linear
        self.projection = Projection.of(linear)
        self.regression = self.projection.as_regression()
        self.pilot = self._pilot_of(self.regression)

    @property
    def is_absent(self) -> bool:
        """Whether there is no error to model, or nothing that could break."""
        return self.linear.exact or not self.regression.df

    def _pilot_of(self, regression: ErrorRegression) -> Pilot:
        if self.is_absent:
            return Pilot((0, self.cuts.n_rows), -np.inf)
        return choose_pilot(regression, self.cuts.allowed, self.cuts.min_size, self.independent)

    def prefers_trend(self, time: Array, n_breaks: int) -> bool:
        """Whether a linear trend in each regime explains the data better than so many breaks."""
        if self.is_absent or (self.pilot.n_breaks and not self._has_slopes(time)):
            return False
        # Without a level of its own in each regime, a trend would stand in for one.
        level = self.regression.with_column(np.ones(len(time)))
        trending = level.with_column(time - time[0])
        if trending is level:
            return False
        plain = self.pilot if level is self.regression else self._pilot_of(level)
        price = _TREND_COST * break_penalty(len(trending.errors), len(time))
        rival = self._pilot_of(trending)
        if rival.n_breaks >= plain.n_breaks > n_breaks > 0:
            return False  # it replaces no step, and gains from breaks that were not found
        if rival.n_breaks >= n_breaks > 0:
            price *= _IF_NO_FEWER_BREAKS
        elif n_breaks > 1 and not rival.n_breaks:  # a staircase has had its pick of dates
            price = 0.0
        return rival.cost + price < plain.cost

    def _has_slopes(self, time: Array) -> bool:
        """Whether the pilot's errors rise or fall within regimes, as the steps of a trend do."""
        edges = np.array(self.pilot.edges)
        errors = self.errors_of(self.pilot.edges).errors
        means = np.add.reduceat(time, edges[:-1]) / np.diff(edges)
        centred = time - np.repeat(means, np.diff(edges))
        sizes = np.add.reduceat(centred**2, edges[:-1]) * np.mean(errors**2, 1, keepdims=True)
        sums = np.add.reduceat(errors * centred, edges[:-1], axis=1)
        statistic = np.sum(sums**2 / (sizes + 1e-300))
        common = np.sum(sums.sum(1) ** 2 / (sizes.sum(1) + 1e-300))
        pvalues = special.chdtrc([sums.size, len(sums)], [statistic, common])
        return bool(pvalues.min() < _HINT_OF_SLOPES)

    @cached_property
    def criterion(self) -> FirstStepCriterion:
        return FirstStepCriterion(self.linear)

    def errors_of(self, edges: Sequence[int]) -> ErrorRegression:
        """Return the errors that the regimes' fits leave."""
        if len(edges) == 2:
            return self.regression
        errors = self.criterion.fit(edges).errors()
        if not self.model.is_affine and self.linear.regression is None:
            # A linearisation cannot fit a large break, and the rest would pass for persistence.
            lengths = np.diff(edges)
            means = np.add.reduceat(errors, edges[:-1], axis=1) / lengths
            errors = errors - np.repeat(means, lengths, axis=1)
        return self.projection.as_regression(errors)

    def stray_ends(self) -> list[int]:
        """Return the rows that cut off an end too short for a regime, but all far from the rest."""
        if self._outliers is None:
            return []
        size = SHORTEST_REGIME - 1
        ends = {size: self._outliers[:, :size], self.cuts.n_rows - size: self._outliers[:, -size:]}
        return [row for row, end in ends.items() if (np.abs(np.sign(end).sum(1)) == size).any()]

    @cached_property
    def outlier_sizes(self) -> Array:
        """How far each outlier was pulled in, in the units of the `regression`'s errors."""
        if self._outliers is None:
            return np.zeros((len(self.regression.errors), 0))
        pulled = self._outliers[:, self._outliers.any(0)]
        users = self.linear.own_errors()
        return np.linalg.lstsq(users.T, self.regression.errors.T)[0].T @ pulled

    @cached_property
    def fitted(self) -> "FittedNoise":
        if self.is_absent:
            return FittedNoise([], False, self.regression.errors, Persistence(np.ones(1)))
        n = self.cuts.n_rows
        restored = n / max(n - self.n_absorbed, 1)
        pilot = self.errors_of(self.pilot.edges)
        is_real = np.abs(pilot.errors).max(1, keepdims=True) > _ROUNDING
        pilot = replace(pilot, errors=pilot.errors * is_real)
        if self.independent:
            whiteners = [Whitener()] * len(pilot.errors)
            return FittedNoise(whiteners, False, pilot.errors, Persistence(np.full(1, restored)))
        errors = refit_under_noise(pilot.errors, pilot.changing, np.array(self.pilot.edges))[0]
        pilot = replace(pilot, errors=errors)
        whiteners, is_dependent = fit_whiteners(pilot, self.pilot.n_breaks)
        innovations = whiten_each(whiteners, errors)
        inflation = score_persistence(pilot, whiteners, innovations, self.cov).inflation
        return FittedNoise(whiteners, is_dependent, innovations, Persistence(inflation * restored))


@dataclass(frozen=True)
class FittedNoise:
    whiteners: list[Whitener]  # one for each series of errors
    is_dependent: bool
    innovations: Array  # (n_series, n), of the pilot's errors
    persistence: Persistence

    @property
    def squared_skewness(self) -> float:
        """That of the most skewed series of innovations."""
        squares = self.innovations**2
        cubes = np.mean(squares * self.innovations, axis=1)
        return float(np.max(cubes**2 / (squares.mean(1) ** 3 + 1e-300), initial=0.0))
