"""Each regime's coefficients, and which of them changed most at each break."""

import numpy as np
import pandas as pd

from sklearn_breaks._calendar.effects import Trends, with_trend_rows
from sklearn_breaks._detectors.regimes import Regimes
from sklearn_breaks._utils.typing import Array


def regime_table(regimes: Regimes, index: int) -> pd.DataFrame:
    table = regimes.models[index].coefficient_table()[["estimate", "std. error", "p-value"]]
    trends = _trends(regimes)
    return table if trends is None else with_trend_rows(table, trends, index)


def largest_changes(regimes: Regimes) -> list[str]:
    """Name the coefficient that moves by the most standard errors at each break."""
    if not regimes.is_variance:
        return []
    tables = [regime_table(regimes, index) for index in range(len(regimes.models))]
    names = list(tables[0].index)
    if regimes.kind.target == "unused" and len(regimes.encoder.expanded) == 1:
        names[0] = "level"
    found = []
    for index, is_variance in enumerate(regimes.is_variance):
        before, before_error = _at_break(regimes, tables[index], index, index + 1)
        after, after_error = _at_break(regimes, tables[index + 1], index + 1, index + 1)
        moves = np.abs(after - before)
        # Where there is no noise, a move of more than rounding error is infinitely many.
        rounding = 1e-9 * (np.abs(before) + np.abs(after)).max() + 1e-300
        scores = np.nan_to_num(moves / (np.hypot(before_error, after_error) + rounding))
        # A model whose table is not one of parameters says for itself.
        named = getattr(regimes.models[index + 1], "what_changed", None)
        patterns = regimes.time_effects and regimes.time_effects.patterns
        if patterns and patterns.move(index) > scores.max():
            named = "season"
        found.append("variance" if is_variance else named or names[int(scores.argmax())])
    return found


def _trends(regimes: Regimes) -> Trends | None:
    return None if regimes.time_effects is None else regimes.time_effects.trends


def _at_break(regimes: Regimes, table: pd.DataFrame, index: int, later: int) -> tuple[Array, Array]:
    """Return a regime's coefficients and errors, with levels as they are where `later` starts.

    A level is reported at time zero, where any change of slope would move it.
    """
    estimates = table["estimate"].to_numpy(copy=True)
    errors = table["std. error"].to_numpy(copy=True)
    trends = _trends(regimes)
    has_levels = regimes.kind.target == "unused" or table.index[0] in ("intercept", "level")
    if trends is not None and has_levels:
        n_slopes = trends.slopes.shape[1]
        estimates[:n_slopes] += trends.slopes[index] * trends.spans[later, 0]
        # The error of a line at its end, for evenly spaced times.
        errors[:n_slopes] = errors[-n_slopes:] * np.ptp(trends.spans[index]) / np.sqrt(3)
    return estimates, errors
