"""The break problem: what every test and search starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.solvers import GELMethod, Method, settle
from sklearn_breaks._input import Sample
from sklearn_breaks._noise.outliers import SHORTEST_REGIME
from sklearn_breaks._noise.scale import Cycle
from sklearn_breaks._search.allowed_breaks import AllowedBreaks, rows_in
from sklearn_breaks._search.noise_model import NoiseModel
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.trend_cost import trend_criterion
from sklearn_breaks._utils.options import check_between, check_count, is_number
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import RankWarning, ShortSampleWarning

DEFAULT_TRIM = 0.15
# Below this many rows, as in the early folds of a cross-validation, the default trim gives way
# to a model that needs longer regimes.
_SHORT_SAMPLE = 100


@dataclass(frozen=True)
class BreakProblem:
    """A moment model bound to a sample, the method that fits it, and where it may be cut.

    Weights, periods, units, trend and season have been applied to `model` already.
    """

    sample: Sample
    model: MomentModel
    method: Method
    independent: bool = False  # whether the user declares that the errors are
    has_trend: bool = False
    n_absorbed: int = 0  # the seasonal coefficients that were fitted and taken out of the model
    cycles: Sequence[Cycle] = ()  # of the seasons that were taken out
    recorded: Array | None = None  # the model's series (k, n) before the season was taken out

    steps: ClassVar[str] = "rows"  # what the model's rows are to the user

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
        if not model.converged:
            warn(
                "The fit to the whole sample did not converge, so the results are not reliable. "
                "Raise the estimator's max_iter, or start nearer the solution.",
                ConvergenceWarning,
            )
        problem = cls(sample, model, kind.method(model).efficient())
        return problem if sample.clusters else problem.with_pilot_bandwidth()

    def with_pilot_bandwidth(self) -> Self:
        """Choose GEL's smoothing within the pilot's regimes: a break would pass for persistence."""
        method = self.method
        if not (isinstance(method, GELMethod) and method.chooses_smoothing) or self.model.exact:
            return self
        moments = _moments_within_regimes(self.noise.segment_cost, self.noise.edges)
        tuned = replace(self, method=method.fixed_on(moments))
        vars(tuned)["noise"] = self.noise
        return tuned

    @property
    def given_sample(self) -> Sample:
        """The user's rows, of which several may make up one of the model's."""
        return self.sample

    def first_rows(self) -> Array:
        """Return the user's row at which each of the model's begins, then the number of them."""
        return np.arange(len(self.sample) + 1)

    def describe_rows(self) -> str:
        return str(len(self.sample))

    def as_min_size(self, n_steps: int) -> int:
        """Return a length of the model's rows in the terms of the option `min_size`."""
        return n_steps

    @property
    def rows_needed(self) -> int:
        """The fewest rows in which a regime can be fitted and leave an error."""
        model = self.model
        if model.is_least_squares:
            return max(model.split_directions()[0].shape[1] + 1, model.min_rows)
        return max(model.n_moments + 1, model.min_rows)

    @property
    def has_noise_model(self) -> bool:
        """Whether the default test measures the noise along time, through `noise`."""
        return True

    @cached_property
    def noise(self) -> NoiseModel:
        """The model of the noise. It looks for breaks anywhere, whatever the user's limits."""
        shortest = max(self.rows_needed, SHORTEST_REGIME)
        cuts = AllowedBreaks(len(self.sample), shortest, self.sample.regime_starts())
        season = self.n_absorbed, self.cycles, self.recorded
        return NoiseModel(self.model, cuts, self.method.cov, self.independent, *season)

    @cached_property
    def segment_cost(self) -> FirstStepCriterion:
        """The sums of squares of any segments, by which breaks are dated."""
        if self.has_trend:
            return trend_criterion(self.model.linearize())
        if "noise" in vars(self) and self.noise.model is self.model:
            return self.noise.segment_cost
        return FirstStepCriterion(self.model.linearize())

    def without_outliers(self) -> Self:
        """Return the same with the noise's model, in which isolated outliers are pulled in."""
        if not self.has_noise_model or self.noise.model is self.model:
            return self
        cleaned = replace(self, model=self.noise.model)
        vars(cleaned)["noise"] = self.noise
        return cleaned

    def cuts(self, trim: Any, min_size: Any = None) -> AllowedBreaks:
        """Return where the sample may be cut; nowhere, if it is too short for any split."""
        if not (is_number(trim) and trim == 0.5):
            check_between("trim", trim, 0, 0.5)
        check_count("min_size", min_size, 1, optional=True)
        size = max(self._shortest_regime(trim, min_size), self.rows_needed)
        return AllowedBreaks(len(self.sample), size, self.sample.regime_starts())

    def _shortest_regime(self, trim: float, min_size: int | None) -> int:
        """Return the length that the options ask for, objecting if the model needs more."""
        n, needed = len(self.sample), self.rows_needed
        size = rows_in(trim, n) if min_size is None else min_size
        if self.model.n_moments < size < needed <= n / 2 and n >= _SHORT_SAMPLE:
            warn(
                f"Regimes of {size} rows would seldom hold a row of the rare class, so they are "
                f"given at least {needed}.",
                ShortSampleWarning,
            )
        elif size < needed <= n / 2:
            fault = (
                f"{f'trim={trim}' if min_size is None else f'min_size={min_size}'} allows regimes "
                f"of {size} rows, but a model with {self.model.n_params} coefficients and "
                f"{self.model.n_moments} moments needs {needed}."
            )
            remedy = f"trim={math.ceil(1000 * needed / n) / 1000:g} (min_size={needed})"
            if min_size is not None or trim != DEFAULT_TRIM or n >= _SHORT_SAMPLE:
                raise ValueError(f"{fault} Use at least {remedy}, or fewer columns.")
            warn(f"{fault} Using {remedy} instead.", ShortSampleWarning)
        return size

    def too_short(self, cuts: AllowedBreaks) -> str:
        return (
            f"The sample is too short for any split: each regime needs {cuts.min_size} rows, and "
            f"n_samples={cuts.n_rows} ({len(cuts.allowed) - 1} distinct times)."
        )

    def warn_if_few_for_variance(self, n_steps: int) -> None:
        """Warn if a side of this many steps is too short to estimate the moments' variance."""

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
        return centred if centred.converged else part

    def regimes(self, edges: tuple[int, ...]) -> list[RowWindows]:
        return [RowWindows.between(self.model, *rows) for rows in pairwise(edges)]


def _moments_within_regimes(criterion: FirstStepCriterion, edges: tuple[int, ...]) -> Array:
    """Return the moments (q, n) at each regime's own estimate, where no break looks persistent."""
    errors = criterion.fit(edges).errors()
    regression = criterion.model.regression
    return errors if regression is None else regression.instruments * errors
