"""Each regime's coefficients, how much each break changed them, and which it changed most."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sklearn_breaks._calendar.effects import Patterns, TimeEffects, with_trend_rows
from sklearn_breaks._detectors.measures import reported_trends
from sklearn_breaks._detectors.regimes import Regimes
from sklearn_breaks._gmm.estimators.protocol import FittedModel
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_SHOWN = ["estimate", "std. error", "p-value"]


class Change(NamedTuple):
    """What one break did to one parameter or score."""

    parameter: str
    before: float
    after: float
    std_error: float

    @property
    def change(self) -> float:
        return self.after - self.before


def regime_table(regimes: Regimes, index: int) -> pd.DataFrame:
    """Return a regime's coefficients, with standard errors that allow for the search's noise."""
    table = _own_table(regimes.models[index], regimes.time_effects, index)[_SHOWN]
    factors = np.sqrt(np.maximum(regimes.measures.inflation.of_regimes[index], 1.0))
    errors = table["std. error"] * factors
    widened = 2 * special.ndtr(-np.abs(table["estimate"] / errors))
    # A model's own p-value may come from a t distribution, and so be the larger still.
    pvalues = np.where(factors > 1, np.maximum(widened, table["p-value"]), table["p-value"])
    return table.assign(**{"std. error": errors, "p-value": pvalues})


def _own_table(model: FittedModel, effects: TimeEffects | None, index: int) -> pd.DataFrame:
    """Return a model's coefficient table with any trend, before variance inflation."""
    table = model.coefficient_table()
    if effects is None or (trends := reported_trends(model, effects)) is None:
        return table
    table = table[_SHOWN]
    with_trend = with_trend_rows(table, trends, index)
    if not effects.adds_up:  # the model was fitted without the trend, so its own errors stand
        with_trend.iloc[: len(table)] = table.to_numpy()
    return with_trend


def changes_at_breaks(regimes: Regimes) -> list[list[Change]]:
    """Return, for each break, the changes in the parameters, the season and any scores."""
    measures = regimes.measures
    patterns = measures.time_effects and measures.time_effects.patterns
    found = _parameter_changes(regimes)
    for index, changes in enumerate(found):
        if patterns:
            changes.append(_season_change(patterns, measures.segments[index : index + 2]))
        for name, values, variances in measures.scores:
            before, after = values[index : index + 2]
            error = np.nan if np.isnan(after - before) else np.sqrt(max(variances[index], 0.0))
            changes.append(Change(name, before, after, error))
    return found


def _parameter_changes(regimes: Regimes) -> list[list[Change]]:
    if not regimes.is_variance:
        return []
    measures = regimes.measures
    effects = measures.time_effects
    tables = [_own_table(measures.models[each], effects, each) for each in measures.segments]
    names = np.array(tables[0].index, dtype=object)
    if regimes.kind.target == "unused" and len(regimes.encoder.expanded) == 1:
        names[0] = "level"
    estimates = np.array([table["estimate"] for table in tables])
    variances = np.array([table["std. error"] for table in tables]) ** 2
    sides = np.stack([estimates[:-1], estimates[1:]], axis=1)
    reported = variances[:-1] + variances[1:]
    variances = reported * measures.inflation.of_changes

    if regimes.kind.target == "unused" or names[0] in ("intercept", "level"):
        sides[..., : measures.level_offsets.shape[-1]] += measures.level_offsets
        if effects is not None and effects.trends is not None and effects.adds_up:
            # A table gives the level at time zero, which any change of slope would move.
            k = effects.trends.slopes.shape[1]
            sides[..., :k] += sides[..., -k:] * measures.times[:, None, None]
            variances[:, :k] = reported[:, -k:] * measures.inflation.of_jumps
    shown = measures.may_change
    return [
        list(map(Change, names[shown], before[shown], after[shown], errors[shown]))
        for (before, after), errors in zip(sides, np.sqrt(variances), strict=True)
    ]


def _season_change(patterns: Patterns, sides: list[int]) -> Change:
    """Return the change in the season's standard deviation, with a delta-method error."""
    # A wave's mean square is 1/2, or 1 at the Nyquist frequency.
    alternates = np.tile(patterns.frequencies == 0.5, 2)
    weights = np.where(alternates, 1.0, 0.5)
    effects = patterns.effects[sides]
    sizes = np.sqrt(effects**2 @ weights)
    slopes = effects * weights / (sizes[:, None] + TINY)
    error = np.linalg.norm(slopes * patterns.std_errors[sides])
    return Change("season", sizes[0], sizes[1], float(error))


def largest_changes(regimes: Regimes) -> list[str]:
    """Name the coefficient that moves by the most standard errors at each break."""
    patterns = regimes.time_effects and regimes.time_effects.patterns
    found = []
    for index, changes in enumerate(_parameter_changes(regimes)):
        scores = _in_std_errors(changes)
        # A scikit-learn model's table holds no parameters, so it names the change itself.
        named = getattr(regimes.models[index + 1], "what_changed", None)
        if patterns and (not changes or patterns.move(index) > scores.max()):
            named = "season"
        if regimes.is_variance[index]:
            named = "variance"
        found.append(
            regimes.broken_inputs[index] or named or changes[int(scores.argmax())].parameter
        )
    return found


def _in_std_errors(changes: list[Change]) -> Array:
    """Return the absolute z-score of each change."""
    before, after, errors = np.reshape([change[1:] for change in changes], (-1, 3)).T
    # Without noise, any change beyond rounding error gets a huge score.
    rounding = 1e-9 * (np.abs(before) + np.abs(after)).max(initial=0.0) + TINY
    return np.nan_to_num(np.abs(after - before) / (errors + rounding))
