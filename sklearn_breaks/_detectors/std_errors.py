"""Variances of the regimes' estimates, and of their changes, under autocorrelated noise.

An estimation error is a weighted sum of the noise, and so of its innovations. Those are
uncorrelated, so their squares give a heteroskedasticity-robust variance. Adjacent regimes share
innovations, and their covariance is kept, so that a jump in a random walk is measured precisely.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.covariance.long_run import tune_long_run
from sklearn_breaks._noise.dependence import NoiseFit
from sklearn_breaks._noise.outliers import outlying_excess
from sklearn_breaks._noise.persistence import fit_whitener
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import Whitener, sum_of_lags, whiten_each
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array

Spans = Sequence[tuple[int, int]]

_RESPONSE_CUTOFF = 1e-3  # impulse responses are truncated below this
_PRECISION = 1e-13


class SumVariances(NamedTuple):
    """The covariance of each regime's sum of q moments, with itself and with the next regime's."""

    own: Array  # (n_regimes, q, q)
    with_next: Array  # (n_regimes - 1, q, q)

    def of_estimates(self, maps: Array) -> Array:
        """Return the variances (n_regimes, p) of `maps` (n_regimes, p, q) times the sums."""
        return np.vecdot(maps @ self.own, maps)

    def of_changes(self, before: Array, after: Array) -> Array:
        """Return the variances (n_breaks, p) of the changes, given the maps on either side."""
        apart = np.vecdot(before @ self.own[:-1], before) + np.vecdot(after @ self.own[1:], after)
        return apart - 2 * np.vecdot(before @ self.with_next, after)


class Inflation(NamedTuple):
    """Variance inflation factors, which multiply the variances that the regimes' models report."""

    of_regimes: Array  # (n_regimes, p)
    of_changes: Array  # (n_breaks, p), for the sum of the two sides' variances
    # (n_breaks, n_slopes): for the jump of each trend's line, from its two slopes' variances
    of_jumps: Array | None = None


def sum_variances(
    errors: Array,
    filters: Sequence[Whitener],
    spans: Spans,
    instruments: Array | None = None,
    has_outliers: bool = False,
) -> SumVariances:
    """Return the covariances of the moments' sums over each span of rows.

    The moments are `errors` (k, n), or `instruments` (q, n) times errors (1, n). `filters` holds a
    whitening filter for each series of errors. Rows between spans are gradual transitions.
    """
    k, n = errors.shape
    spikes = outlying_excess(errors) if has_outliers else np.zeros_like(errors)
    shocks = whiten_each(filters, errors - spikes)
    for (_, first), (last, _) in pairwise(spans):
        if first < last:  # a transition's errors are not noise, so use typical shocks
            shocks[:, first:last] = shocks.std(1, keepdims=True)
    responses = [_impulse_response(each, n) for each in filters]
    memory = max(map(len, responses)) - 1
    # The shocks before the sample are taken to be like its first.
    shocks = np.pad(shocks, [(0, 0), (memory, 0)], "symmetric")
    own, with_next = [], []
    previous = None
    for start, stop in spans:
        weights = np.ones((k, stop - start)) if instruments is None else instruments[:, start:stop]
        padded = np.pad(weights[:, ::-1], [(0, 0), (0, memory)])
        influence = np.vstack([*map(sum_of_lags, np.split(padded, k), responses)])[:, ::-1]
        terms = influence * shocks[:, start : stop + memory]
        terms[:, memory:] += weights * spikes[:, start:stop]
        own.append(terms @ terms.T)
        if previous is not None:
            earlier, first = previous
            shared = earlier[:, start - first :]
            with_next.append(shared @ terms[:, : shared.shape[1]].T)
        previous = terms, start
    return SumVariances(np.array(own), np.reshape(with_next, (-1, *own[0].shape)))


def _impulse_response(whitener: Whitener, n: int) -> Array:
    response = whitener.impulse_response(n)
    return response[: np.flatnonzero(np.abs(response) > _RESPONSE_CUTOFF)[-1] + 1]


def _filters_of(errors: Array, spans: Spans) -> list[Whitener]:
    """Fit a whitening filter to each series of errors (k, n), as the search does."""
    constant = np.ones((1, errors.shape[1]))
    filters = []
    for series in errors:
        standard = ErrorRegression(series[None] / (series.std() or 1.0), constant, 1)
        whitener, is_dependent = fit_whitener(
            standard, len(spans) - 1, NoiseFit.of(standard.errors[0])
        )
        filters.append(whitener if is_dependent else Whitener())
    return filters


def variances_of_means(errors: Array, spans: Spans, may_depend: bool) -> tuple[Array, Array]:
    """Return the variances of each regime's means of `errors` (p, n), and of their changes."""
    filters = _filters_of(errors, spans) if may_depend else [Whitener()] * len(errors)
    sums = sum_variances(errors, filters, spans)
    means = np.eye(len(errors)) / np.diff(spans)[..., None]
    return sums.of_estimates(means), sums.of_changes(means[:-1], means[1:])


def ratios(variances: Array, reported: Array) -> Array:
    """Return ``variances / reported``, or 1 where the reported variance is not positive."""
    variances = np.maximum(variances, 0.0)
    return np.divide(variances, reported, out=np.ones_like(variances), where=reported > 0)


def has_dependent_noise(problem: BreakProblem) -> bool:
    return problem.has_noise_model and problem.noise.is_dependent


def parameter_inflation(
    problem: BreakProblem, spans: Spans, n_slopes: int, times: Array
) -> Inflation:
    """Return the variance inflation of a model's parameters.

    The last `n_slopes` parameters are the trend slopes of the first `n_slopes`, and `times` are
    those of the breaks. Each factor is a ratio of two variances of the first-step estimate, and is
    applied to any other estimate of the same parameters.
    """
    p = len(problem.model.changing)
    is_plain = problem.model.changing.all() and not n_slopes and not has_dependent_noise(problem)
    if is_plain or problem.model.exact:
        ones = np.ones((len(spans), p))
        return Inflation(ones, ones[1:], ones[1:, :n_slopes])
    true, reported = _moment_variances(problem, spans)
    own, responses, shared = _sensitivities(problem, spans)

    def through_shared(sums: SumVariances, effects: Array) -> Array:
        return np.vecdot(effects @ (shared @ sums.own @ shared.mT).sum(0), effects)

    def of_changes(combine: Array) -> Array:
        local = true.of_changes(combine @ own[:-1], combine @ own[1:])
        return local + through_shared(true, combine @ np.diff(responses, axis=0))

    corrected, given = (
        each.of_estimates(own) + through_shared(each, responses) for each in (true, reported)
    )
    both = given[:-1] + given[1:]
    at_breaks = np.eye(n_slopes, p) + times[:, None, None] * np.eye(n_slopes, p, p - n_slopes)
    return Inflation(
        ratios(corrected, given),
        ratios(of_changes(np.eye(p)), both),
        ratios(of_changes(at_breaks), both[:, p - n_slopes :]),
    )


def _moment_variances(problem: BreakProblem, spans: Spans) -> tuple[SumVariances, SumVariances]:
    """Return the sums' covariances under the search's noise model, and under the model's `cov`."""
    model = problem.segment_cost.model
    q = model.n_moments
    uncorrelated = np.zeros((len(spans) - 1, q, q))
    if not problem.has_noise_model:  # too few periods: take variance to grow with length
        by_length = SumVariances(np.diff(spans)[..., None] * np.eye(q), uncorrelated)
        return by_length, by_length
    errors = problem.segment_cost.fit(sorted({edge for span in spans for edge in span})).errors()
    for (_, first), (last, _) in pairwise(spans):
        errors[:, first:last] = 0.0
    instruments = None if model.regression is None else model.regression.instruments
    moments = errors if instruments is None else instruments * errors
    parts = [moments[:, start:stop] for start, stop in spans]
    by_cov = [tune_long_run(problem.method.cov, part).variance(part) for part in parts]
    reported = SumVariances(np.array(by_cov), uncorrelated)
    if not has_dependent_noise(problem):
        return reported, reported
    has_outliers = problem.noise.outliers is not None
    if instruments is not None:
        filters = [problem.noise.whiteners[0].with_scale(None)]
        return sum_variances(errors, filters, spans, instruments, has_outliers), reported
    # The user's own moments, since a mixture would have the noise of its most persistent part.
    errors = model.loadings @ errors
    sums = sum_variances(errors, _filters_of(errors, spans), spans, None, has_outliers)
    return SumVariances(*(model.whitening @ each @ model.whitening.T for each in sums)), reported


def _sensitivities(problem: BreakProblem, spans: Spans) -> tuple[Array, Array, Array]:
    """Return the linear maps from moment sums to estimates, for each regime.

    With s shared parameters, they are the derivatives of:

    - its parameters in its moments, the shared ones held fixed: (n_regimes, p_user, q);
    - its parameters in the shared ones: (n_regimes, p_user, s);
    - the shared parameters in its moments: (n_regimes, s, q).
    """
    model = problem.segment_cost.model
    changing, shared = model.split_directions()
    origin = np.zeros((1, model.n_params))
    jacobians, weighted = [], []
    for start, stop in spans:
        jacobian = model.jacobian(origin, np.ones((1, stop - start)), slice(start, stop))[0]
        weight = np.eye(model.n_moments) / (stop - start)
        if model.regression is not None:
            instruments = model.regression.instruments[:, start:stop]
            weight = psd_inverse(instruments @ instruments.T, _PRECISION)[0]
        jacobians.append(jacobian)
        weighted.append(jacobian.T @ weight)
    scores = np.array(weighted)
    normals = scores @ np.array(jacobians)
    held = changing @ psd_inverse(changing.T @ normals @ changing, _PRECISION)[0] @ changing.T
    responses = shared - held @ normals @ shared
    pooled = np.linalg.pinv((responses.mT @ normals @ responses).sum(0), _PRECISION)
    return model.basis @ held @ scores, model.basis @ responses, pooled @ responses.mT @ scores
