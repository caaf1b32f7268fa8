"""Statistics computed during fit, so that changes can be reported without keeping the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_breaks._adapters.corrected import PredictorFit
from sklearn_breaks._adapters.predictor import PredictorKind
from sklearn_breaks._calendar.effects import TimeEffects, Trends
from sklearn_breaks._detectors.model_scores import Estimate, mean_of, model_scores, slope_errors
from sklearn_breaks._detectors.settled import SettledRegimes
from sklearn_breaks._detectors.std_errors import (
    Inflation,
    has_dependent_noise,
    parameter_inflation,
    ratios,
    variances_of_means,
)
from sklearn_breaks._gmm.estimators.protocol import FittedModel
from sklearn_breaks._utils.typing import Array


class Score(NamedTuple):
    """What is compared across the breaks besides the parameters, such as a model's MAE."""

    name: str
    values: Array  # (n_regimes,)
    variances: Array  # (n_breaks,), of its changes


class Measures(NamedTuple):
    """What `changes_` needs of the regimes, which exclude any gradual transitions (ramps).

    The p parameters are in the order of a regime's coefficient table.
    """

    models: Sequence[FittedModel]  # of every segment, the ramps included
    time_effects: TimeEffects | None  # likewise
    segments: list[int]  # each regime's index into `models`
    times: Array  # (n_breaks,), in the trend's steps
    may_change: Array  # (p,)
    inflation: Inflation
    level_offsets: Array  # (n_breaks, 2, n_series): to add to the levels on either side
    scores: list[Score]
    is_amount: Array  # with no y, whether each series is never negative, so percentages apply


def measure(regimes: SettledRegimes, of_variance: bool) -> Measures:
    searched, sample = regimes.searched, regimes.sample
    times = searched.terms.time[list(searched.edges[1:-1])]
    may_change, inflation = _parameters(regimes, times)
    level_offsets = [regimes.level_offsets(i, i + 1) for i in range(len(times))]
    is_series = regimes.kind.target == "unused"
    return Measures(
        models=regimes.fits.models,
        time_effects=regimes.fits.time_effects,
        segments=regimes.segments,
        times=times,
        may_change=may_change,
        inflation=inflation,
        level_offsets=np.array(level_offsets),
        scores=_scores(regimes, of_variance) if len(times) else [],
        is_amount=sample.X.min(0) >= 0 if is_series else np.zeros(0, dtype=bool),
    )


def reported_trends(model: FittedModel, effects: TimeEffects | None) -> Trends | None:
    """Return the trends that a regime's coefficient table shows.

    A scikit-learn model with several classes or outputs shows none, since its trends are those of
    moments that the table omits.
    """
    if effects is None or effects.trends is None:
        return None
    are_of_moments = isinstance(model, PredictorFit) and effects.trends.slopes.shape[1] > 1
    return None if are_of_moments else effects.trends


def _parameters(regimes: SettledRegimes, times: Array) -> tuple[Array, Inflation]:
    """Return a mask (p,) of the parameters that may change, and their variance inflation."""
    problem = regimes.searched.problem
    trends = reported_trends(regimes.fits.models[0], regimes.fits.time_effects)
    n_slopes = trends.slopes.shape[1] if trends else 0
    changing = problem.model.changing
    slopes = np.arange(len(changing) - n_slopes, len(changing))
    if not isinstance(regimes.kind, PredictorKind):
        shown = np.r_[: len(regimes.searched.terms.given.model.changing), slopes]
        found = parameter_inflation(problem, regimes.spans, n_slopes, times)
        inflation = Inflation(
            found.of_regimes[:, shown], found.of_changes[:, shown], found.of_jumps
        )
        return changing[shown], inflation

    # Its table holds the slopes of its errors, each taken alone, and not the model's parameters.
    errors = [slope_errors(regimes, regime) for regime in range(len(regimes))]
    by_row = np.array([np.vecdot(each, each) for each in errors])
    of_regimes, of_changes = _variances(regimes, errors, has_dependent_noise(problem))
    factors = [ratios(of_regimes, by_row), ratios(of_changes, by_row[:-1] + by_row[1:])]
    of_jumps = None
    if n_slopes:
        *found_factors, of_jumps = parameter_inflation(problem, regimes.spans, n_slopes, times)
        pairs = zip(factors, found_factors, strict=True)
        factors = [np.hstack([own, of_model[:, slopes]]) for own, of_model in pairs]
    may_change = np.r_[np.ones(by_row.shape[1], dtype=bool), changing[slopes]]
    return may_change, Inflation(factors[0], factors[1], of_jumps)


def _scores(regimes: SettledRegimes, of_variance: bool) -> list[Score]:
    estimates: list[dict[str, Estimate]] = [{} for _ in regimes.segments]
    for regime, own in enumerate(estimates):
        if isinstance(regimes.kind, PredictorKind):
            own |= model_scores(regimes, regime)
        if of_variance:
            own |= _error_variances(regimes, regime)
    if not estimates[0]:
        return []
    values = np.array([[value for value, _ in own.values()] for own in estimates])
    errors = [np.array([influence for _, influence in own.values()]) for own in estimates]
    problem = regimes.searched.problem
    # The sizes of errors may be persistent where the errors are not.
    variances = _variances(regimes, errors, problem.has_noise_model and not problem.independent)[1]
    return list(map(Score, estimates[0], values.T, variances.T))


def _error_variances(regimes: SettledRegimes, regime: int) -> dict[str, Estimate]:
    squares = regimes.own_errors(regime) ** 2
    part = regimes.part(regime)
    if len(squares) == 1 or part.classes is not None:
        return {"variance": mean_of(squares.mean(0), part.weights)}
    names = [f"{'y' if regimes.has_residuals else 'moment '}{j}" for j in range(len(squares))]
    if regimes.kind.target == "unused":
        names = part.table.names
    pairs = zip(names, squares, strict=True)
    return {f"variance of {name}": mean_of(each, part.weights) for name, each in pairs}


def _variances(
    regimes: SettledRegimes, errors: list[Array], may_depend: bool
) -> tuple[Array, Array]:
    """Return the variances of estimates (n_regimes, p) and of their changes (n_breaks, p).

    `errors` holds each regime's influence values (p, n), which sum to its estimation errors.
    """
    searched = regimes.searched
    lengths = np.diff(regimes.spans)
    # Influence values are of order 1 / length, so rescale them to form one series of noise.
    series = np.zeros((len(errors[0]), len(regimes.sample)))
    for regime, influence in enumerate(errors):
        series[:, regimes.rows(regime)] = influence * lengths[regime]
    if searched.problem.has_noise_model:  # a short panel's few periods are no guide to its noise
        series = np.add.reduceat(series, searched.first_rows[:-1], axis=1)
        return variances_of_means(series, regimes.spans, may_depend)
    by_row = np.array([np.vecdot(influence, influence) for influence in errors])
    return by_row, by_row[:-1] + by_row[1:]
