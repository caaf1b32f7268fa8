"""The model of the noise that the default tests and the default search share."""

from bisect import bisect, insort
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sklearn_breaks._gmm.covariance.long_run import HAC
from sklearn_breaks._gmm.moments.base import AffineMoments, MomentModel
from sklearn_breaks._noise.outliers import is_continuous, is_intermittent
from sklearn_breaks._noise.persistence import Persistence, score_persistence
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.scale import Cycle
from sklearn_breaks._noise.whitener import Whitener, whiten_each
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.cleaning import without_outliers
from sklearn_breaks._search.flatlines import flatline_changes
from sklearn_breaks._search.frequent_spikes import changes_in_spikes, without_frequent_spikes
from sklearn_breaks._search.pilot import PilotChooser
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.series_noise import SeriesNoise
from sklearn_breaks._search.skewed import changes_in_skewed, is_skewed, with_changes_in_sizes
from sklearn_breaks._search.spikes import spike_changes
from sklearn_breaks._search.transitions import Transition, sharpened_at
from sklearn_breaks._utils.linalg import autocorrelation
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_SAME_BREAK = 0.02  # of the rows, within which two series' breaks are first taken for one
_MAX_EVENT_COUNTS = 4  # distinct values, up to which a series is of labels or rare events
_ARCH_PER_CORRELATION = 2.0  # of successive errors' sizes, which cleaning and the pilot lower
_MIN_LEVELS = 100  # steps of its last decimal that a rounded series spans, unlike a count


class NoiseModel:
    """A model less its isolated outliers, a first guess at its breaks, and the errors' filters.

    Parameters
    ----------
    cuts
        Where breaks may be placed.
    independent
        Whether the user declares that the errors are.
    n_absorbed
        The number of coefficients, such as a season's, already fitted and taken out of the model.
    cycles
        Those of the known seasons.
    recorded
        The model's series (k, n) before a season was taken out, if one was.

    Attributes
    ----------
    model
        What tests and searches should use in place of the model `given`.
    regression
        That model's errors with no break, linearised if need be.
    series
        The noise of each of those series of errors. Empty if there is no error to model.
    changes
        The first guess, from all the series together.
    dates_in_skewed
        Where a bounded transform of a skewed series changes.
    """

    changes: list[Transition]

    def __init__(
        self,
        model: MomentModel,
        cuts: AllowedBreaks,
        cov: str | HAC,
        independent: bool = False,
        n_absorbed: int = 0,
        cycles: Sequence[Cycle] = (),
        recorded: Array | None = None,
    ) -> None:
        self.given = model
        self.cuts = cuts
        self.cov = cov
        self.independent = independent
        self.n_absorbed = n_absorbed
        self.cycles = cycles
        self._errors: dict[tuple[int, ...], Array] = {}
        given = model.linearize()
        self.recorded = given.series if recorded is None else recorded
        self.dates_in_skewed: list[int] = []
        self._is_intermittent = self.recorded is not None and is_intermittent(self.recorded).all()
        is_cleaned = model.is_affine and not (_is_rounding(given) or self._is_intermittent)
        bulk = without_frequent_spikes(given) if is_cleaned else given
        self._fit(without_outliers(bulk, cycles=cycles) if is_cleaned else given)
        if model.is_affine and self.changes and not self._is_intermittent:
            cleaned = without_outliers(bulk, self.edges, self.linear, cycles, self.changes)
            if cleaned is not self.linear:
                self._fit(cleaned)
        self.outliers = None  # how far each of the user's series was pulled in, of shape (k, n)
        if given is not self.linear:
            assert given.series is not None
            self.outliers = given.series - self.linear.series
        if not model.is_affine and self.series:
            self._add_breaks_in_ranks(given)
        if model.is_affine and given.may_have_outliers and given.series is not None and self.series:
            self._add_tested_changes(given, bulk)
        self.model = self.linear if model.is_affine else model

    def _fit(self, linear: AffineMoments) -> None:
        self.linear = linear
        self.regression = Projection.of(linear).as_regression()
        is_absent = linear.exact or not self.regression.df or _is_rounding(linear)
        self.series = [] if is_absent else self.noise_of(self.regression)
        self.changes = self._merged(self.series)

    def noise_of(self, regression: ErrorRegression) -> list[SeriesNoise]:
        """Return the noise of each series of any regression of the same rows."""
        # If the level breaks and may not, the noise would take that for persistence.
        regression = regression.with_level_free()
        # A nonlinear model's scores are worked out afresh in each segment, on another scale.
        cycles = self.cycles if self.given.is_affine else None
        series = self.linear.series
        is_discrete = series is not None and not is_continuous(series).all()
        # The spread of labels and rare events follows from their rate, and says nothing more.
        is_rare = is_discrete and len(np.unique(np.asarray(series))) <= _MAX_EVENT_COUNTS
        if is_rare or self._is_intermittent or not self.linear.may_have_outliers:
            cycles = None
        is_instrumented = regression.regressors is not None
        may_be_discrete = is_discrete or cycles is None
        chooser = PilotChooser(self.cuts, self.independent, may_be_discrete, is_instrumented)
        # In a classifier's errors, or products of errors, a few rare values look like a large move.
        has_rare_values = self.given.is_affine and not self.linear.may_have_outliers
        fit = SeriesNoise.without_moves if has_rare_values else SeriesNoise.fit
        return [fit(each, chooser, cycles) for each in regression.by_series()]

    def _merged(
        self, series: Sequence[SeriesNoise], others: Sequence[Transition] = ()
    ) -> list[Transition]:
        """Return the series' changes less those too near another, large moves having priority."""
        moves = sorted((move for each in series for move in each.moves), key=lambda m: m.log_pvalue)
        kept: list[Transition] = []
        for change in [*map(self._at_allowed_date, moves), *others]:
            if _has_room(change, kept, self.cuts.min_size):
                insort(kept, change)
        guessed: list[Transition] = []
        for each in series:
            # Series that break together seldom agree on the row.
            reach = int(_SAME_BREAK * self.cuts.n_rows)
            for change in each.pilot.changes:
                if _has_room(change, kept, self.cuts.min_size) and _has_room(
                    change, guessed, reach
                ):
                    insort(kept, change)
            guessed = sorted([*guessed, *each.pilot.changes])
        return kept

    def _at_allowed_date(self, move: Transition) -> Transition:
        """Date a move that lies too near an end as near as it may be, if it fills half a regime."""
        allowed = self.cuts.between(0, self.cuts.n_rows)
        date = int(np.clip(move.date, *allowed[[0, -1]])) if len(allowed) else move.date
        is_near = 0 < abs(date - move.date) <= self.cuts.min_size / 2
        return Transition(date, date, move.log_pvalue) if is_near else move

    def _add_breaks_in_ranks(self, given: AffineMoments) -> None:
        """Add the breaks in the ranks of a nonlinear model's scores, and remove all from the noise.

        Such scores are often very skewed, with a spread that moves with their mean. Their
        likelihood then takes a break for persistence, and that of their ranks does not.
        """
        regression = self.regression
        # The efficient weight can keep a break out of the scores, so spare moments count too.
        if given.regression is None and given.n_moments > given.n_params:
            regression = replace(regression, errors=given.values)
        ranks = [
            ordered.searchsorted(each) + ordered.searchsorted(each, side="right")
            for each, ordered in zip(regression.errors, np.sort(regression.errors), strict=True)
        ]
        ranked = replace(regression, errors=np.array(ranks) / regression.n_rows - 1)
        self.changes = self._merged([*self.series, *self.noise_of(ranked)])
        changes = tuple(self.changes)
        self.series = [
            replace(each, pilot=replace(each.pilot, changes=changes, noise=None))
            for each in self.series
        ]

    def _add_tested_changes(self, given: AffineMoments, bulk: AffineMoments) -> None:
        """Add the changes that the noise's likelihood overlooks, each with a test of its own."""
        assert self.recorded is not None
        assert given.series is not None
        found = []
        if bulk is not given:
            found = self._changes_in_frequent_spikes(given, bulk)
            self.recorded = self.recorded - (given.series - bulk.series)
        found += self._add_changes_in_skewed_series(bulk)
        for values, errors in zip(self.recorded, bulk.own_errors(), strict=True):
            found = flatline_changes(values, errors, self.cuts) + found
        ramps = [each for noise in self.series for each in noise.pilot.changes if each.width]
        spikes = spike_changes(given, self.cuts, [each.date for each in found])
        found = [_as_ramp(each, ramps) for each in found]
        self.changes = self._merged(self.series, found + spikes)

    @property
    def _transform_chooser(self) -> PilotChooser:
        """For the transform of a series, which may be discrete and has no instruments."""
        return PilotChooser(self.cuts, self.independent, True, False)

    def _changes_in_frequent_spikes(
        self, given: AffineMoments, bulk: AffineMoments
    ) -> list[Transition]:
        """Return the changes in the spikes that `bulk` is without."""
        assert given.series is not None
        chooser = self._transform_chooser
        return [
            change
            for values, is_spike in zip(given.series, given.series != bulk.series, strict=True)
            for change in changes_in_spikes(values, is_spike, self.changes, chooser)
        ]

    def _add_changes_in_skewed_series(self, given: AffineMoments) -> list[Transition]:
        """Return the changes in the skewed series' transforms, and refit their noise."""
        assert self.recorded is not None
        if self.regression.regressors is not None or len(self.recorded) != len(self.series):
            return []
        if not (is_spiky := is_skewed(self.linear.own_errors())).any():
            return []
        scales = 1.0 if given.row_scales is None else given.row_scales
        design = replace(self.regression, design=self.regression.design / scales)
        seasons = (self.recorded - given.series) / scales
        # The transform of a series that its design mostly explains is not linear in that design.
        is_noisy = given.own_errors().var(1) > self.recorded.var(1) / 2
        chooser = self._transform_chooser
        found: list[Transition] = []
        for index, noise in enumerate(self.series):
            if not is_noisy[index] or not is_spiky[index]:
                continue
            values = self.recorded[index] / scales
            changes = changes_in_skewed(values, seasons[index], design, chooser)
            if self._is_intermittent:
                changes = with_changes_in_sizes(changes, self.recorded[index], design, chooser)
            if changes:
                self.series[index] = noise.with_scale_by_regime(changes)
                found += changes
        self.dates_in_skewed = sorted(each.date for each in found)
        # It is never quite linear, so with more than a level the usual tests must decide.
        is_level = len(design.design) == 1
        return found if is_level else [each._replace(log_pvalue=0.0) for each in found]

    @property
    def is_absent(self) -> bool:
        """Whether there is no error to model, or nothing that could break."""
        return not self.series

    @property
    def edges(self) -> tuple[int, ...]:
        return (0, *(each.date for each in self.changes), self.cuts.n_rows)

    @property
    def near_misses(self) -> tuple[int, ...]:
        """Breaks that fit the first series to have any, but by too little to be in the pilot."""
        return next(filter(None, (each.pilot.near_misses for each in self.series)), ())

    @property
    def whiteners(self) -> list[Whitener]:
        return [each.whitener for each in self.series]

    @property
    def is_dependent(self) -> bool:
        return any(each.is_dependent for each in self.series)

    @cached_property
    def innovations(self) -> Array:
        """Those of the pilot's errors, of shape (n_series, n)."""
        return np.array([each.whitener(each.errors) for each in self.series])

    @cached_property
    def arch(self) -> float:
        """Roughly the innovations' ARCH coefficient, as far as it is beyond chance."""
        sizes = np.abs(self.innovations)
        correlation = autocorrelation(sizes - sizes.mean(1, keepdims=True)).max()
        return _ARCH_PER_CORRELATION * max(correlation - 2 / np.sqrt(self.cuts.n_rows), 0.0)

    @cached_property
    def segment_cost(self) -> FirstStepCriterion:
        return FirstStepCriterion(self.linear)

    def errors_of(self, edges: Sequence[int]) -> Array:
        """Return the errors (n_series, n) that these regimes leave, with any known ramps."""
        edges = tuple(edges)
        if edges not in self._errors:  # the test for drift and each warning ask for the same
            self._errors[edges] = self._fit_regimes(edges)
        return self._errors[edges]

    def _fit_regimes(self, edges: tuple[int, ...]) -> Array:
        errors = sharpened_at(self.regression, edges, self.changes).errors
        return np.vstack(
            [
                replace(self.regression, errors=own[None]).left_by(edges, whitener.scale)
                for own, whitener in zip(errors, self.whiteners, strict=True)
            ]
        )

    @cached_property
    def outlier_errors(self) -> Array:
        """How far each row was pulled in, on the scale of the errors, of shape (n_series, n)."""
        if self.outliers is None:
            return np.zeros_like(self.regression.errors)
        users = self.linear.own_errors()
        return np.linalg.lstsq(users.T, self.regression.errors.T)[0].T @ self.outliers

    @cached_property
    def outlier_sizes(self) -> Array:
        """The same for the outliers alone, on the scale of the innovations."""
        rows = self.outlier_errors.any(0)
        sizes = self.outlier_errors[:, rows]
        for own, whitener in zip(sizes, self.whiteners, strict=True):
            own /= 1.0 if whitener.scale is None else whitener.scale[rows]
        return sizes

    @cached_property
    def persistence(self) -> Persistence:
        """What the noise does to the variance of the score test."""
        n = self.cuts.n_rows
        restored = n / max(n - self.n_absorbed, 1)
        if self.is_absent or self.independent:
            return Persistence(np.full(1, 1.0 if self.is_absent else restored))
        pilot = replace(self.regression, errors=np.array([each.errors for each in self.series]))
        filters = [each.with_scale(None) for each in self.whiteners]
        innovations = whiten_each(filters, pilot.errors)
        return Persistence(
            score_persistence(pilot, filters, innovations, self.cov).inflation * restored
        )

    @property
    def squared_skewness(self) -> float:
        """That of the most skewed series of innovations."""
        if self.is_absent:
            return 0.0
        squares = self.innovations**2
        cubes = np.mean(squares * self.innovations, axis=1)
        return float(np.max(cubes**2 / (squares.mean(1) ** 3 + TINY)))


def _as_ramp(change: Transition, ramps: Sequence[Transition]) -> Transition:
    """Return a tested change in the shape of any ramp that it touches."""
    shape = next((each for each in ramps if each.is_near(change, 1)), change)
    return shape._replace(log_pvalue=change.log_pvalue)


def _has_room(change: Transition, others: Sequence[Transition], n_rows: int) -> bool:
    """Whether a change overlaps none of the sorted `others`, and is `n_rows` from their dates."""
    nearby = others[max(bisect(others, change) - 1, 0) :][:2]
    return not any(
        change.is_near(each, 1) or abs(change.date - each.date) < n_rows for each in nearby
    )


def _is_rounding(model: AffineMoments) -> bool:
    """Whether the model fits a smooth series as closely as its last decimal allows."""
    if model.series is None or len(model.series) > 1 or model.n_params < 2:
        return False
    (series,) = model.series
    largest = np.abs(model.own_errors()).max()
    if _MIN_LEVELS * largest > np.ptp(series):
        return False
    gaps = np.diff(np.unique(np.diff(series)))
    return bool(largest < gaps[gaps > 1e-9 * np.ptp(series)].min(initial=np.inf) < np.inf)
