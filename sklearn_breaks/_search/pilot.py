"""The pilot segmentation: a first guess at the breaks, from whose errors the noise is measured.

Errors from a fit with no breaks show every break as persistence, and errors from a fit with too
many show persistence as breaks. So each partition gets its own model of the noise, and the pair
with the least penalised likelihood wins.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from sklearn_breaks._noise.dependence import Dependence, fit_dependence, periodogram
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import whiten_each
from sklearn_breaks._search.nested_partitions import nested_partitions, refined
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse
from sklearn_breaks._utils.typing import Array

# A break costs the chi-square that chance reaches once in this many times the number of rows.
_ODDS_PER_ROW = 30.0
# Steps fitted to persistent noise come in all sizes, and it takes the faint ones to leave white
# errors. So breaks cost less if they leave white errors and each gains this many times its price.
_CLEAR = 1.5
_CREDIBLE_ODDS = 2.0
_INDEPENDENT_ODDS = 10.0  # with no persistence for breaks to stand in for
# The weight of log m! in the prior: 1 would be a Poisson process of unknown rate.
_DENSITY = 0.5
_SMOOTH = 0.3  # a lag-one correlation
_TAIL_DF = 4
_HEAVY_KURTOSIS = 3.5  # below which Student's t cannot win
_MIN_SCALE = 0.1
_MAX_ROUNDS = 3
_MAX_REFIT_WORK = 1e7  # rows times columns squared
_PERSISTENT = 0.1  # a `level_share` below which least squares is a poor fit
_PERFECT_FIT = 1e-26


@dataclass(frozen=True)
class Pilot:
    edges: tuple[int, ...]
    cost: float  # minus twice the penalised log-likelihood, in the units of the errors
    near_misses: tuple[int, ...] = ()  # breaks that fit better, but by too little

    @property
    def n_breaks(self) -> int:
        return len(self.edges) - 2


def choose_pilot(
    regression: ErrorRegression, allowed: Array, min_size: int, independent: bool, margin: float
) -> Pilot:
    """Return the best partition. Shared coefficients are estimated in turn with the dates.

    A partition must beat by `margin` any coarser one that leaves dependent errors.
    """
    if regression.regressors is not None:
        # Least squares is biased here, but it fits best and moves whenever the model does. The
        # tests drop the breaks at which it moves alone.
        basis = orthonormalize(regression.regressors)
        n_changing = int(basis.kept[: regression.n_changing].sum())
        regression = ErrorRegression(regression.errors, basis.vectors, n_changing)
    best_of = partial(
        _best_on_ladder, allowed=allowed, min_size=min_size, independent=independent, margin=margin
    )
    pilot = best_of(regression)
    if regression.n_changing == len(regression.design):
        return pilot
    for _ in range(_MAX_ROUNDS):
        # A break may hide in a shared column, such as a trend, until one is allowed for.
        n = regression.n_rows
        edges = pilot.edges if len(pilot.edges) > 2 else _quarters(allowed, n)
        rival = best_of(_less_shared(regression, edges))
        if rival.cost > pilot.cost - 1:
            break
        pilot = rival
    return pilot


def break_penalty(df: int, n_rows: int, odds: float = _ODDS_PER_ROW) -> float:
    return float(special.chdtri(df, 1 / (odds * n_rows)))


def _quarters(allowed: Array, n: int) -> tuple[int, ...]:
    return tuple(np.unique(allowed[allowed.searchsorted(np.linspace(0, n, 5))]))


def _best_on_ladder(
    regression: ErrorRegression, allowed: Array, min_size: int, independent: bool, margin: float
) -> Pilot:
    n = regression.n_rows
    spreads = np.ones((1, 1))
    if len(regression.errors) > 1:  # weigh the series by their noise, not by their breaks
        spreads = np.sqrt(np.mean(np.diff(regression.errors) ** 2, axis=1, keepdims=True) + 1e-300)
    design = regression.changing
    scaled = replace(regression, errors=regression.errors / spreads)
    sums = WindowSums(scaled, allowed)
    prices = _Penalties(scaled, independent)
    best = Pilot((0, n), np.inf)
    to_beat = np.inf
    is_white = independent
    # Only in a smooth series can a large shock pass for a break. Elsewhere Student's t is not
    # needed, and would reward any fit that makes the tied values of rare events exact.
    may_have_shocks = _correlation(regression.errors) > _SMOOTH
    for points, weakest in reversed(list(nested_partitions(sums, min_size))):
        edges = sums.rows[points]
        if not prices.leaves_enough_rows(edges):
            continue
        left = scaled.errors - sums.fitted(design, points)
        # Once fewer breaks leave white errors, any dependence with more is their own doing.
        cost, is_white = _cost(left * spreads, design, edges, is_white, may_have_shocks)
        cost += prices.penalty(edges, left, weakest, is_white)
        if cost < to_beat:
            best = Pilot(tuple(edges.tolist()), cost)
            to_beat = cost if is_white else cost - margin
        elif cost < best.cost:
            best = replace(best, near_misses=tuple(edges[1:-1].tolist()))
    edges = refined(scaled, allowed, np.array(best.edges), sums.step, min_size, prices.lenient)
    return replace(best, edges=tuple(edges.tolist()))


class _Penalties:
    """What the breaks of a partition cost, on the scale of a chi-square."""

    def __init__(self, regression: ErrorRegression, independent: bool) -> None:
        self.regression = regression
        self.independent = independent
        odds = _INDEPENDENT_ODDS if independent else _CREDIBLE_ODDS
        self.strict = break_penalty(regression.df, regression.n_rows)
        self.lenient = break_penalty(regression.df, regression.n_rows, odds)
        self.leverages = regression.changing**2

    def n_coefficients(self, edges: Array) -> int:
        return len(self.regression.design) + (len(edges) - 2) * self.regression.n_changing

    def leaves_enough_rows(self, edges: Array) -> bool:
        n_breaks = len(edges) - 2
        return not n_breaks or self.n_coefficients(edges) + n_breaks <= edges[-1] / 2

    def penalty(self, edges: Array, errors: Array, weakest: float, is_white: bool) -> float:
        """Price a partition that leaves these errors, and whose `weakest` break gains so much."""
        n = self.regression.n_rows
        n_breaks = len(edges) - 2
        penalty = n_breaks * self.strict
        if self.independent or (is_white and weakest > _CLEAR * self.strict and _is_rough(errors)):
            # Each break makes another more plausible.
            penalty = n_breaks * self.lenient - _DENSITY * special.gammaln(n_breaks + 1)
        # A break beside a short regime has few places to go, and so costs less.
        penalty += np.log(np.diff(edges) / n).sum()
        # Errors that are larger where the design is larger make chance gains larger too.
        squares = np.einsum("it,it->t", errors, errors) + _PERFECT_FIT
        penalty *= max((self.leverages @ squares).max() / squares.sum(), 1.0)
        # In a short sample each coefficient takes more than its share of the errors.
        share = self.n_coefficients(edges) / (n + 1)
        return float(penalty + errors.size * (-np.log1p(-share) - share))


def _is_rough(errors: Array) -> bool:
    """Whether the lag-one correlation is under a standard error. Steps in a cycle leave more."""
    return _correlation(errors) * np.sqrt(errors.size) <= 1


def _correlation(errors: Array) -> float:
    products = np.einsum("it,it->", errors[:, 1:], errors[:, :-1])
    return float(products / (np.einsum("it,it->", errors, errors) + 1e-300))


def _cost(
    errors: Array, design: Array, edges: Array, independent: bool, may_have_shocks: bool
) -> tuple[float, bool]:
    """Return the errors' cost under their best model, and whether that is white noise."""
    n = errors.shape[1]
    if independent:
        variances = np.mean(errors**2, axis=1)
        fits = [Dependence(np.ones(1), 0.0, variance, 0.0) for variance in variances]
    else:
        errors, fits = refit_under_noise(errors, design, edges)
    is_white = not any(fit.penalty for fit in fits)
    innovations = errors if is_white else whiten_each([fit.whitener(n) for fit in fits], errors)
    cost = sum(fit.cost(n) for fit in fits)
    if may_have_shocks:
        cost -= sum(map(_gain_from_heavy_tails, innovations))
    if len(errors) == 1:
        return cost, is_white
    products = innovations @ innovations.T + n * _PERFECT_FIT * np.eye(len(errors))
    sizes = np.sqrt(products.diagonal())
    correlations = np.linalg.eigvalsh(products / np.outer(sizes, sizes))
    return cost + n * np.log(np.maximum(correlations, 1e-12)).sum(), is_white


def _gain_from_heavy_tails(innovations: Array) -> float:
    """Return how much less the innovations cost as Student's t than as normal, if they do.

    Otherwise every large shock to a persistent series would be worth a break.
    """
    n = len(innovations)
    squares = innovations**2
    squares /= squares.mean() + _PERFECT_FIT
    if squares @ squares < _HEAVY_KURTOSIS * n:
        return 0.0
    scale = 0.5
    for _ in range(3):
        scale *= (_TAIL_DF + 1) * np.mean(squares / (_TAIL_DF * scale + squares))
    # Tied values would drive the scale to zero.
    scale = max(scale, _MIN_SCALE)
    constant = special.betaln(_TAIL_DF / 2, 0.5) * 2 + np.log(_TAIL_DF * scale / (2 * np.pi)) - 1
    excess = n * constant + (_TAIL_DF + 1) * np.log1p(squares / (_TAIL_DF * scale)).sum()
    return max(-excess - np.log(n), 0.0)


def refit_under_noise(errors: Array, design: Array, edges: Array) -> tuple[Array, list[Dependence]]:
    """Return the regimes' errors and their dependence, after a step of generalised least squares.

    Under persistent noise the regimes' means differ by more than the jump between them, and
    least squares leaves a spike at each break.
    """
    n = errors.shape[1]
    fits = [fit_dependence(spectrum, n) for spectrum in periodogram(errors)]
    n_columns = len(design) * (len(edges) - 1)
    if len(edges) == 2 or n * n_columns**2 > _MAX_REFIT_WORK:
        return errors, fits
    errors = errors.copy()
    for index, fit in enumerate(fits):
        if not fit.penalty or (whitener := fit.whitener(n)).level_share > _PERSISTENT:
            continue
        regimes = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        columns = (design * (regimes == np.arange(len(edges) - 1)[:, None, None])).reshape(-1, n)
        white = whitener(np.vstack([columns, errors[index]]))
        products = white @ white[:-1].T
        errors[index] -= products[-1] @ psd_inverse(products[:-1])[0] @ columns
        fits[index] = fit_dependence(periodogram(errors[index]), n)
    return errors, fits


def _less_shared(regression: ErrorRegression, edges: tuple[int, ...]) -> ErrorRegression:
    """Return the regression less the shared columns' effect, as estimated with these breaks."""
    effects = regression.fit_shared(np.empty((0, regression.n_rows)), edges)[0]
    shared = regression.design[regression.n_changing :]
    return replace(regression, errors=regression.errors - effects @ shared)
