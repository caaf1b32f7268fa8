"""Whether a model still wanders or trends inside its regimes, so that it is not stable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_breaks._noise.drift import drift_pvalue, slow_squares
from sklearn_breaks._noise.regression import log_squares
from sklearn_breaks._noise.scale import homoskedastic
from sklearn_breaks._search.limits import labels_at
from sklearn_breaks._search.phases import main_phases
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.splitter import break_gains
from sklearn_breaks._search.transitions import DATE_GAIN
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import DriftWarning, TrendWarning

DRIFT_ADVICE = (
    "Use BreakDetector(criterion='size') for the main phases, add trend=, season= or the "
    "regressors that explain the drift, or take differences."
)
_LEVEL = 0.01
_LEFT_BY_LINE = 0.2  # the share of the slow variation that a trend may leave


@dataclass(frozen=True)
class Drift:
    """The finding that a problem's model drifts."""

    problem: BreakProblem
    is_trend: bool  # whether one line explains the data as well as the breaks do

    @cached_property
    def largest_changes(self) -> list[int]:
        """The rows at which the main phases begin, the largest change first."""
        cuts = self.problem.noise.cuts
        phases = np.array(main_phases(self.problem, cuts, cuts.n_rows))
        return phases[1:-1][np.argsort(-break_gains(self.problem.segment_cost, phases))].tolist()


def find_drift(problem: BreakProblem, edges: Sequence[int]) -> Drift | None:
    """Return the drift that is left in these regimes, if any."""
    if not problem.has_noise_model or problem.noise.is_absent:
        return None
    noise = problem.noise
    errors = noise.errors_of(edges)
    if np.abs(errors).max() < 1e-9:
        return None
    even = map(homoskedastic, errors, (each.scale for each in noise.whiteners))
    pvalues = [drift_pvalue(each * column) for each in even for column in noise.regression.changing]
    wanders = min(pvalues) * len(pvalues) < _LEVEL
    n_breaks = len(edges) - 2
    is_trend = (wanders or n_breaks > 0) and _is_trend(problem, errors, n_breaks)
    return Drift(problem, is_trend) if wanders or is_trend else None


def _is_trend(problem: BreakProblem, errors: Array, n_breaks: int) -> bool:
    """Whether one line explains the data as well as the breaks that leave these errors (k, n)."""
    noise = problem.noise
    has_cliff = any(each.log_pvalue for each in noise.changes)
    if has_cliff or problem.has_trend:
        return False
    n = errors.shape[1]
    line = noise.regression.with_column(np.ones(n)).with_column(np.arange(n, dtype=float))
    by_line = line.left_by((0, n))
    if log_squares(by_line) - log_squares(errors) >= DATE_GAIN * n_breaks:
        return False
    return bool(
        slow_squares(by_line).sum() < _LEFT_BY_LINE * slow_squares(noise.regression.errors).sum()
    )


def warn_of_drift(problem: BreakProblem, drift: Drift, n_breaks: int) -> None:
    if drift.is_trend:
        rival = ", at least as well as the breaks do, which may be its steps" * bool(n_breaks)
        warn(
            f"A trend explains these data{rival}. Set trend=True, or trend='auto', to find out.",
            TrendWarning,
        )
        return
    where = "inside its regimes" if n_breaks else "although no break stands out from its wandering"
    largest = labels_at(problem.sample, drift.largest_changes)
    warn(
        f"The model is not stable: it drifts {where}. "
        f"{f'Its largest changes are at {largest}. ' if largest else ''}{DRIFT_ADVICE}",
        DriftWarning,
    )
