"""The model of the noise that the default tests and the default search share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_breaks._gmm.covariance import HAC
from sklearn_breaks._gmm.moments import AffineMoments, MomentModel
from sklearn_breaks._noise.outliers import SHORTEST_REGIME
from sklearn_breaks._noise.persistence import Persistence, fit_whiteners, score_persistence
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import Whitener, whiten_each
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.cleaning import without_outliers
from sklearn_breaks._search.pilot import Pilot, choose_pilot, refit_under_noise
from sklearn_breaks._search.ranks import merged, ranked
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._utils.typing import Array

# Some steps always fit a stretch of persistent noise, so they must win by this chi-square. That
# cuts the false breaks in short samples by more than half.
_BENEFIT_OF_THE_DOUBT = 7.0
# The model's errors have unit size, so anything this small is a perfect fit.
_ROUNDING = 1e-11


class NoiseModel:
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
        self._is_affine = model.is_affine
        given = model.linearize()
        self._choose_pilot(without_outliers(given) if model.is_affine else given)
        if model.is_affine and self.pilot.n_breaks:
            cleaned = without_outliers(given, self.pilot.edges, self.linear)
            if cleaned is not self.linear:
                self._choose_pilot(cleaned)
        if not model.is_affine and not self.is_absent:
            others = self.pilot_of(ranked(self.regression, given)).edges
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
        self.pilot = self.pilot_of(self.regression)

    @property
    def is_absent(self) -> bool:
        """Whether there is no error to model, or nothing that could break."""
        return self.linear.exact or not self.regression.df

    def pilot_of(self, regression: ErrorRegression) -> Pilot:
        if self.is_absent:
            return Pilot((0, self.cuts.n_rows), -np.inf)
        # With instruments or nonlinear moments the pilot only proposes: the tests see other errors.
        tests_see_the_same = self._is_affine and regression.regressors is None
        margin = _BENEFIT_OF_THE_DOUBT if tests_see_the_same else 0.0
        cuts = self.cuts
        return choose_pilot(regression, cuts.allowed, cuts.min_size, self.independent, margin)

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

    def outlying_ends(self) -> list[int]:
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
