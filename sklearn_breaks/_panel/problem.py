"""The break problem of rows that share times: its model has one row a period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sklearn_breaks._gmm.moments.base import MomentModel
from sklearn_breaks._gmm.solvers.first_estimate import settle
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._input.sample import Sample
from sklearn_breaks._panel.aggregation import by_period
from sklearn_breaks._panel.period_models import short_panel_of
from sklearn_breaks._panel.short_panel_scan import SHORTEST_PANEL_REGIME
from sklearn_breaks._search.allowed_breaks import AllowedBreaks, rows_in
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import ShortSampleWarning


@dataclass(frozen=True, kw_only=True)
class PeriodProblem(BreakProblem):
    """A break problem whose observations are periods, and which keeps the original `rows`.

    The user's `min_size` counts periods in a panel, and rows otherwise.
    """

    rows: Sample
    clusters: Clusters
    row_model: MomentModel | None  # kept only if a search has a use for it

    steps: ClassVar[str] = "periods"

    @property
    def is_panel(self) -> bool:
        return self.clusters.units is not None

    @property
    def given_sample(self) -> Sample:
        return self.rows

    @property
    def has_noise_model(self) -> bool:
        return short_panel_of(self.model) is None

    @property
    def rows_needed(self) -> int:
        return super().rows_needed if self.has_noise_model else SHORTEST_PANEL_REGIME

    def first_rows(self) -> Array:
        return self.clusters.starts

    def describe_rows(self) -> str:
        units = f", of {self.clusters.n_units} units" if self.is_panel else ""
        return f"{len(self.rows)} in {len(self.sample)} periods{units}"

    def as_min_size(self, n_steps: int) -> int:
        if self.is_panel:
            return n_steps
        starts = self.clusters.starts
        length = min(n_steps, self.clusters.n_periods)
        return int((starts[length:] - starts[:-length]).min())

    def _shortest_regime(self, trim: float, min_size: int | None) -> int:
        if min_size is None:
            return rows_in(trim, len(self.sample))
        if self.is_panel:
            return min_size
        # The fewest consecutive periods that always hold `min_size` rows.
        starts = self.clusters.starts
        return int((starts.searchsorted(starts + min_size) - np.arange(len(starts))).max())

    def warn_if_few_for_variance(self, n_steps: int) -> None:
        n_moments = self.model.n_moments
        if n_steps <= n_moments + 1:
            warn(
                f"Rows that share a time count as one period, and {n_steps} periods are too few "
                f"for the variance of {n_moments} moments, so the p-values may be far too small. "
                "Raise trim, or use statistic='auto'.",
                ShortSampleWarning,
            )

    def too_short(self, cuts: AllowedBreaks) -> str:
        remedy = "Give a panel unit=, or if the rows are independent set noise='independent'."
        if self.is_panel:
            remedy = "In a panel, min_size counts periods."
        return (
            "The sample is too short for any split: rows that share a time count as one period, "
            f"each regime needs {cuts.min_size}, and there are {cuts.n_rows}. {remedy}"
        )


def problem_by_period(
    problem: BreakProblem,
    noise: str = "auto",
    *,
    by_unit: bool = False,
    keep_rows: bool = False,
    edges: Sequence[int] | None = None,
) -> BreakProblem:
    """Return the problem aggregated by period, if rows share times and may be dependent.

    `by_unit` allows a short panel to be clustered by unit, which only the default test can do.
    `keep_rows` keeps the model of the rows too. `edges`, from an earlier search, make the estimates
    of a panel's unit effects more precise.
    """
    clusters = problem.sample.clusters
    if clusters is None:
        return problem
    if noise == "independent" and clusters.units is None:
        return problem.with_pilot_bandwidth()
    if clusters.units is not None and np.bincount(clusters.units).max() < 2:
        raise ValueError(
            "No unit has more than one row, so the units' intercepts leave nothing to fit. "
            "Check the column that unit= names, or leave it out."
        )
    if problem.model.exact or clusters.n_periods < 2:
        return problem
    method = problem.method
    model = settle(by_period(problem.model, clusters, edges, by_unit), method.max_iter)
    if method.cov == "homoskedastic" and model.instruments is None:
        method = method.without_lags()
    return PeriodProblem(
        problem.sample.by_period(),
        model,
        method.tuned(model),
        rows=problem.sample,
        clusters=clusters,
        row_model=problem.model if keep_rows else None,
    ).with_pilot_bandwidth()
