"""The regimes without the rows in which one turns into the next, and their models' errors."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline

from sklearn_breaks._detectors.searching import RegimeFits, SearchOutcome, fit_regimes
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._gmm.moments import ResidualMoments
from sklearn_breaks._input import Sample
from sklearn_breaks._input.labels import target_of
from sklearn_breaks._utils.state import state_of
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import deferring_warnings


@dataclass(frozen=True)
class SettledRegimes:
    """Models fitted between `edges`, where each ramp is a segment of its own and no regime's.

    Edges and spans count the search's rows, which may be periods.
    """

    kind: ModelKind
    searched: SearchOutcome
    edges: tuple[int, ...]
    segments: list[int]  # which of them each regime is
    fits: RegimeFits  # of every segment

    @classmethod
    def of(cls, kind: ModelKind, searched: SearchOutcome, whole: RegimeFits) -> Self:
        """Fit them, unless there is no ramp. `whole` holds the fits that include the ramps."""
        spans = _spans_between_ramps(searched)
        edges = tuple(sorted({edge for span in spans for edge in span}))
        if edges != searched.edges:
            # The user is told nothing of a ramp's own fit, which may well fail.
            with deferring_warnings(), suppress(ValueError):
                segments = [edges.index(start) for start, _ in spans]
                return cls(kind, searched, edges, segments, fit_regimes(kind, searched, edges))
        return cls(kind, searched, searched.edges, list(range(len(spans))), whole)

    def __len__(self) -> int:
        return len(self.segments)

    @property
    def sample(self) -> Sample:
        return self.searched.sample

    @property
    def spans(self) -> list[tuple[int, int]]:
        return [(self.edges[each], self.edges[each + 1]) for each in self.segments]

    def span(self, regime: int) -> slice:
        return slice(*self.edges[self.segments[regime] :][:2])

    def rows(self, regime: int) -> slice:
        """Return a regime's rows of the sample."""
        span = self.span(regime)
        starts = self.searched.first_rows
        return slice(int(starts[span.start]), int(starts[span.stop]))

    def part(self, regime: int) -> Sample:
        rows = self.rows(regime)
        return self.sample.take(rows.start, rows.stop)

    @property
    def predicts(self) -> bool:
        """Whether the models have fitted values of y, or with no y of X's own columns."""
        has_target = self.sample.y is not None or self.kind.target == "unused"
        return has_target and hasattr(self.fits.models[0].estimator, "predict")

    @property
    def has_residuals(self) -> bool:
        """Whether `errors` are in the units of a target, rather than moments."""
        moments = getattr(self.kind.estimator, "moments", None)
        return self.predicts or isinstance(moments, ResidualMoments)

    def target(self, part: Sample) -> Array:
        """Return what is predicted, of shape (k, n): for a classifier, an indicator a class."""
        if part.classes is None:
            return part.observed
        classes = self.fits.models[0].estimator.classes_
        return (target_of(part) == classes[:, None]).astype(float)

    def errors(self, regime: int, among: int) -> Array:
        """Return the errors (k, n) of a regime's model `among` the rows of any regime."""
        model: Any = self.fits.models[self.segments[regime]]
        part = self.part(among)
        rows = part.callers_rows()
        if not self.predicts:
            return _moment_errors(model, part)
        if part.classes is not None:
            return self.target(part) - model.estimator.predict_proba(part.table.rows(rows)).T
        errors = self.target(part) - model.predict(part.table, rows).reshape(len(part), -1).T
        if (effects := self.fits.time_effects) is None:
            return errors
        span = self.span(among)
        time = self.searched.terms.time[span]
        amounts = effects.at(time, np.full(len(time), self.segments[regime]))
        sizes = np.diff(self.searched.first_rows[span.start : span.stop + 1])
        return errors - amounts.repeat(sizes, axis=1)

    def own_errors(self, regime: int) -> Array:
        """Return the errors (k, n) in a regime's own rows, less any units' effects."""
        errors = self.errors(regime, regime)
        clusters = self.sample.clusters
        if clusters is None or clusters.units is None:
            return errors
        return np.array([*map(clusters.take(self.rows(regime)).within_units, errors)])

    def level_offsets(self, first: int, second: int) -> Array:
        """Return what to add (2, k) to two regimes' levels before they are compared.

        In a panel that is the mean effect of the units in both, so that the level does not move
        merely because units come and go.
        """
        clusters, intercepts = self.sample.clusters, self.fits.unit_intercepts
        if clusters is None or clusters.units is None or intercepts is None:
            return np.zeros((2, 1))
        n_units = len(intercepts.labels)
        masses = []
        for own in map(clusters.take, (self.rows(first), self.rows(second))):
            masses.append(np.bincount(np.asarray(own.units), own.weights, n_units))
        weights = np.sqrt(masses[0] * masses[1])
        effects = intercepts.effects[[self.segments[first], self.segments[second]]]
        return effects @ weights / (weights.sum() or 1.0)


def _moment_errors(model: Any, part: Sample) -> Array:
    """Return a moment function's residual if it declares one, and else its moments, as (k, n)."""
    fitted = model.estimator
    if isinstance(fitted, Pipeline):
        whitening = state_of(model.last.estimator).whitening
        return np.linalg.pinv(whitening) @ model.moments(part).T
    if isinstance(fitted.moments, ResidualMoments):
        return np.atleast_2d(fitted.moments.residual(fitted.params_.copy(), part.X, part.y))
    return model.users_moments(part).T


def _spans_between_ramps(searched: SearchOutcome) -> list[tuple[int, int]]:
    """Return each regime's own rows. A short ramp is widened until a model can be fitted to it."""
    problem = searched.problem
    spans = list(pairwise(searched.edges))
    if not problem.has_noise_model:
        return spans
    size = problem.noise.cuts.min_size
    ramps = [change for change in problem.noise.changes if change.width]
    for index in range(len(spans) - 1):
        (start, date), (_, stop) = spans[index : index + 2]
        for ramp in ramps:
            first = ramp.first - max(size - ramp.width, 0) // 2
            last = max(ramp.last, first + size)
            if start + size <= first <= date <= last <= stop - size:
                spans[index : index + 2] = (start, first), (last, stop)
    return spans
