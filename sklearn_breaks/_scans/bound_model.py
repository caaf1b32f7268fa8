"""Everything that a test or a search starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_breaks._estimators import ModelKind, kind_or_default
from sklearn_breaks._estimators.panels import read_panel
from sklearn_breaks._input import Sample
from sklearn_breaks._input.table import as_column
from sklearn_breaks._moments import MomentModel, RowWindows
from sklearn_breaks._moments.periods import by_period
from sklearn_breaks._options import check_between, check_count, is_number
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._scans.noise.model import Noise
from sklearn_breaks._scans.noise.outliers import SHORTEST_REGIME
from sklearn_breaks._scans.one_break import OneBreakTest, Outcome
from sklearn_breaks._scans.periods import Periods
from sklearn_breaks._scans.short_panel import SHORTEST_PANEL_REGIME
from sklearn_breaks._scans.smoothed import moments_within_regimes
from sklearn_breaks._solvers import GELMethod, Method, settle
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import RankWarning, ShortSampleWarning

DEFAULT_TRIM = 0.15
# Below this many rows, as in the early folds of a cross-validation, the default trim gives way
# to a model that needs longer regimes.
_SHORT_SAMPLE = 100


def read_for(
    estimator: Any, X: Any, y: Any, *, time: Any, missing: str, unit: Any = None
) -> tuple[ModelKind, Sample]:
    """Return the estimator's kind and sample. None is least squares, or with no y, X's means."""
    kind = kind_or_default(estimator, y, missing)
    table = as_column(X) if kind.target == "unused" else X
    return kind, read_panel(kind, table, y, unit=unit, time=time, missing=missing)


@dataclass(frozen=True)
class BoundModel:
    """A sample, the estimator's model bound to it, and its method in the form tests use."""

    sample: Sample
    model: MomentModel
    method: Method
    independent: bool = False  # whether the user declares that the errors are
    has_trend: bool = False
    n_absorbed: int = 0  # the seasonal coefficients that were fitted and taken out of the model
    periods: Periods | None = None  # where the model's rows stand for periods of the user's

    @classmethod
    def read(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        time: Any,
        missing: str,
        changing: Any = None,
        unit: Any = None,
    ) -> Self:
        return cls.bind(*read_for(estimator, X, y, time=time, missing=missing, unit=unit), changing)

    @classmethod
    def bind(cls, kind: ModelKind, sample: Sample, changing: Any = None) -> Self:
        model = kind.bind(sample, changing)
        if not model.changing.any():
            raise ValueError("changing names no parameter. Name at least one, or leave it None.")
        if model.defect:
            raise ValueError(f"This model cannot be tested for breaks. {model.defect}")
        if not model.is_affine and model.linearize().n_params < model.n_params:
            warn(
                "The moments do not tell all the parameters apart at the estimate, so a change in "
                "some of them would go unseen. Fit the estimator by itself to see which.",
                RankWarning,
            )
        if not model.is_settled:
            warn(
                "The fit to the whole sample did not converge, so the results are not reliable. "
                "Raise the estimator's max_iter, or start nearer the solution.",
                ConvergenceWarning,
            )
        bound = cls(sample, model, kind.method(model).efficient())
        return bound if sample.clusters else bound.with_pilot_bandwidth()

    def with_pilot_bandwidth(self) -> Self:
        """Choose GEL's smoothing within the pilot's regimes: a break would pass for persistence."""
        method = self.method
        if not (isinstance(method, GELMethod) and method.chooses_smoothing) or self.model.exact:
            return self
        moments = moments_within_regimes(self.noise.criterion, self.noise.pilot.edges)
        tuned = replace(self, method=method.fixed_on(moments))
        vars(tuned)["noise"] = self.noise
        return tuned

    def by_period(
        self,
        noise: str = "auto",
        *,
        by_unit: bool = False,
        keep_rows: bool = False,
        edges: Sequence[int] | None = None,
    ) -> Self:
        """Return the model with one row a period, if rows share times and may be dependent.

        `by_unit` says that the test is the default one, which can also cluster by unit. The
        `edges` of an earlier search make a panel's model more precise.
        """
        clusters = self.sample.clusters
        if clusters is None:
            return self
        if noise == "independent" and clusters.units is None:
            return self.with_pilot_bandwidth()
        if clusters.units is not None and np.bincount(clusters.units).max() < 2:
            raise ValueError(
                "No unit has more than one row, so the units' intercepts leave nothing to fit. "
                "Check the column that unit= names, or leave it out."
            )
        if self.model.exact or clusters.n_periods < 2:
            return self
        model = settle(by_period(self.model, clusters, edges, by_unit), self.method.max_iter)
        method = self.method
        if method.cov == "homoskedastic" and model.instruments is None:
            method = method.without_lags()
        periods = Periods(self.sample, clusters, self.model if keep_rows else None)
        sample = self.sample.by_period()
        method = method.tuned(model)
        bound = replace(self, sample=sample, model=model, method=method, periods=periods)
        return bound.with_pilot_bandwidth()

    @property
    def steps(self) -> str:
        """What the model's rows are to the user."""
        return "rows" if self.periods is None else "periods"

    def first_rows(self) -> Array:
        """Return the user's row at which each of the model's begins, then the number of them."""
        return np.arange(len(self.sample) + 1) if self.periods is None else self.periods.starts

    def as_min_size(self, n_steps: int) -> int:
        """Return a length of the model's rows in the terms of the option `min_size`."""
        return n_steps if self.periods is None else self.periods.as_min_size(n_steps)

    @property
    def rows_needed(self) -> int:
        """The fewest rows in which a regime can be fitted and leave an error."""
        model = self.model
        if model.short_panel is not None:
            return SHORTEST_PANEL_REGIME
        if model.is_least_squares:
            return max(model.split_directions()[0].shape[1] + 1, model.fewest_rows)
        return max(model.n_moments + 1, model.fewest_rows)

    @cached_property
    def noise(self) -> Noise:
        """The model of the noise. It looks for breaks anywhere, whatever the user's limits."""
        shortest = max(self.rows_needed, SHORTEST_REGIME)
        cuts = AllowedBreaks(len(self.sample), shortest, self.sample.regime_starts())
        return Noise(self.model, cuts, self.method.cov, self.independent, self.n_absorbed)

    @cached_property
    def criterion(self) -> FirstStepCriterion:
        if "noise" in vars(self) and self.noise.model is self.model:
            return self.noise.criterion
        return FirstStepCriterion(self.model.linearize())

    def without_outliers(self) -> Self:
        """Return the same with the noise's model, in which isolated outliers are pulled in."""
        if self.noise.model is self.model:
            return self
        cleaned = replace(self, model=self.noise.model)
        vars(cleaned)["noise"] = self.noise
        return cleaned

    def run(
        self, test: OneBreakTest, model: MomentModel, splits: Array, workers: Workers, *seed: int
    ) -> Outcome:
        """Run a test on the model, or on a segment of it."""
        if self.periods is not None and not test.definition.needs_persistence:
            self.periods.warn_if_few(int(splits[0]), model.n_moments)
        needs_noise = test.needs_noise and model.short_panel is None
        return test.run(model, splits, workers, seed, self.noise if needs_noise else None)

    def for_test(self, test: OneBreakTest) -> Self:
        is_cleaned = test.definition.needs_persistence and self.model.short_panel is None
        return self.without_outliers() if is_cleaned else self

    def cuts(self, trim: Any, min_size: Any = None) -> AllowedBreaks:
        """Return where the sample may be cut; nowhere, if it is too short for any split."""
        if not (is_number(trim) and trim == 0.5):
            check_between("trim", trim, 0, 0.5)
        check_count("min_size", min_size, 1, optional=True)
        n, needed = len(self.sample), self.rows_needed
        size = int(trim * n + 1e-9) if min_size is None else min_size
        if self.periods is not None:
            size = size if min_size is None else self.periods.length_for(min_size)
        elif size < needed <= n / 2:
            problem = (
                f"{f'trim={trim}' if min_size is None else f'min_size={min_size}'} allows regimes "
                f"of {size} rows, but a model with {self.model.n_params} coefficients and "
                f"{self.model.n_moments} moments needs {needed}."
            )
            remedy = f"trim={math.ceil(1000 * needed / n) / 1000:g} (min_size={needed})"
            if min_size is not None or trim != DEFAULT_TRIM or n >= _SHORT_SAMPLE:
                raise ValueError(f"{problem} Use at least {remedy}, or fewer columns.")
            warn(f"{problem} Using {remedy} instead.", ShortSampleWarning)
        return AllowedBreaks(n, max(size, needed), self.sample.regime_starts())

    def too_short(self, cuts: AllowedBreaks) -> str:
        if self.periods is not None:
            return self.periods.too_short(cuts)
        return (
            f"The sample is too short for any split: each regime needs {cuts.min_size} rows, and "
            f"n_samples={cuts.n_rows} ({len(cuts.allowed) - 1} distinct times)."
        )

    def require_overidentified(self) -> None:
        if self.model.n_moments <= self.model.n_params:
            raise ValueError(
                f"The model is exactly identified ({self.model.n_moments} moments for "
                f"{self.model.n_params} parameters), so it has no overidentifying restrictions to "
                "test. Add instruments or moments, or use hypothesis='parameters'."
            )

    def segment(self, start: int, stop: int) -> MomentModel:
        """Return the model bound to, and centred on, one segment.

        A segment with no estimate of its own, such as a logit's run of one class, stays centred
        on the whole sample's. Its moments there are still level unless it holds a break.
        """
        if stop - start == self.model.n_rows:
            return self.model
        part = self.model.take(slice(start, stop))
        centred = settle(part, self.method.max_iter)
        return centred if centred.is_settled else part

    def regimes(self, edges: tuple[int, ...]) -> list[RowWindows]:
        return [RowWindows.between(self.model, *rows) for rows in pairwise(edges)]
