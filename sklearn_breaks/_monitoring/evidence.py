"""An e-process against "the scores have mean zero": a mixture of Shiryaev-Roberts statistics.

Each statistic is the wealth of a bet that one score drifts up, or down. A little is staked at
every step, and multiplied by that step's payoff and all later ones. No bet is favourable while
the scores have mean zero, so by Ville's inequality the chance that the total wealth ever reaches
``1 / alpha`` is at most ``alpha``. That total is the evidence.

References
----------
Shiryaev, A. N. (1963). On optimum methods in quickest detection problems.
Catoni, O. (2012). Challenging the empirical mean and empirical variance: a deviation study.
"""

from typing import Any

import numpy as np
from scipy import linalg, signal
from scipy.linalg import blas

from sklearn_breaks._utils.typing import Array

# The same bet, on a shift of one standard deviation, is made on single steps, on sums of this
# many steps, on sums of as many of those, and so on. Each scale gets its share of the money.
SCALE_RATIO = 8
SCALE_SHARES = (0.5, 0.25, 0.13, 0.08, 0.04)
# No step multiplies a stake by more, so that one wild row raises no alarm.
LARGEST_PAYOFF = 20.0
# The number of steps over which a burst of volatility is measured.
VOLATILITY_MEMORY = 16
_NEWEST = 1 / VOLATILITY_MEMORY
_DECAY = np.triu(linalg.toeplitz((1 - _NEWEST) ** np.arange(VOLATILITY_MEMORY)))
# The most that one step adds to that measure, so that one wild row does not blind the monitor.
_LARGEST_JUMP = 100.0
# With no horizon, half of the money is staked on the first three times this many rows.
_PRIOR_ROWS = 300


def staked_by(n_rows: Any, horizon: int | None) -> Any:
    """Return the share of the money that is staked on a break within the first `n_rows`."""
    if horizon is None:
        return 1 - (1 + n_rows / _PRIOR_ROWS) ** -0.5
    return n_rows / horizon


def payoffs(scores: Array, variances: Array) -> Array:
    """Return what each step multiplies a stake by, of shape (up or down, channel, step).

    The mean payoff is at most 1 for a score of mean zero and at most the given variance,
    whatever its distribution, since ``1 / (1 - x + x**2 / 2) <= 1 + x + x**2 / 2``.
    """
    # This is the hot spot of a large batch, so it works in place.
    found = np.empty((2, *scores.shape))
    up, down = found
    scores.clip(0.0, np.inf, out=up)
    np.subtract(up, scores, out=down)
    found += 1
    found *= found
    found += 1  # twice 1 + x + x**2 / 2, of the rise and of the fall
    up /= down
    np.reciprocal(up, out=down)
    found *= 2 / (2 + variances)
    return found.clip(0.0, LARGEST_PAYOFF, out=found)


def shiryaev_roberts(wealth: Array, stakes: Array, multipliers: Array) -> Array:
    """Return the path of ``wealth = (wealth + stake) * multiplier``, of shape (bet, step)."""
    n_steps = len(stakes)
    path = multipliers * stakes
    path[:, 0] += multipliers[:, 0] * wealth
    if n_steps <= len(wealth):
        for step in range(1, n_steps):
            path[:, step] += multipliers[:, step] * path[:, step - 1]
        return path
    # The recursion is a bidiagonal system, which BLAS solves step by step.
    band = np.zeros((2, n_steps), order="F")
    for bet in range(len(wealth)):
        np.negative(multipliers[bet, 1:], out=band[1, :-1])
        path[bet] = blas.dtbsv(1, band, path[bet], lower=1, diag=1, overwrite_x=1)
    return path


class Volatility:
    """Each channel's recent variance, from successive differences so that a shift adds little."""

    def __init__(self, n_channels: int) -> None:
        self.last = np.zeros((n_channels, 1))
        self.level = np.ones((n_channels, 1))

    def advance(self, scores: Array) -> Array:
        squares = np.concatenate([self.last, scores[:, :-1]], axis=1)
        squares -= scores
        squares *= squares
        squares.clip(0.0, 2 * _LARGEST_JUMP, out=squares)
        n_steps = scores.shape[1]
        if n_steps < len(_DECAY):  # the same filter, with less overhead
            decay = _DECAY[: n_steps + 1, 1 : n_steps + 1]
            levels = self.level * decay[0] + squares @ decay[1:] * (_NEWEST / 2)
        else:
            carried = (1 - _NEWEST) * self.level
            levels, _ = signal.lfilter([_NEWEST / 2], [1, _NEWEST - 1], squares, zi=carried)
        self.last = scores[:, -1:].copy()
        self.level = levels[:, -1:].copy()
        return levels


class Evidence:
    """The bets at one time scale, and through `slower` those at all longer ones.

    Parameters
    ----------
    shares : ndarray of shape (2, n_channels)
        How the money is split between the channels' rising and falling.
    """

    def __init__(self, shares: Array, scale: int = 0) -> None:
        n_channels = shares.shape[1]
        self.share = SCALE_SHARES[scale]
        # A bet with no share is not followed: it could overflow, and make the total undefined.
        self.placed = slice(None) if shares.all() else np.flatnonzero(shares)
        self.weights = shares.ravel()[self.placed] * self.share
        self.wealth = np.zeros(len(self.weights))
        self.volatility = Volatility(n_channels)
        self.slower = Evidence(shares, scale + 1) if scale + 1 < len(SCALE_SHARES) else None
        self.own_total = 0.0
        self.slower_total = 0.0
        self.n_sums = 0
        # The scores, variances and stake of the steps that do not yet fill a slower step.
        self.waiting = np.empty((2 * n_channels + 1, 0))

    def advance(self, scores: Array, variances: Array, stakes: Array) -> Array:
        """Return the evidence after each step, given scores of shape (channel, step)."""
        allowed = self.volatility.advance(scores / np.sqrt(variances))
        allowed *= variances
        np.maximum(allowed, variances, out=allowed)
        multipliers = payoffs(scores, allowed).reshape(-1, len(stakes))
        path = shiryaev_roberts(self.wealth, stakes, multipliers[self.placed])
        self.wealth = path[:, -1].copy()
        total = self.weights @ path
        self.own_total = float(total[-1])
        if self.slower is None:
            return total
        return total + self._advance_slower(np.concatenate([scores, variances, stakes[None]]))

    def ceiling(self, n_steps: int, stake: float) -> float:
        """Return a bound on the evidence in the next steps, whatever their scores."""
        own = (self.own_total + self.share * stake) * LARGEST_PAYOFF ** min(n_steps, 200)
        if self.slower is None:
            return own
        n_slower = (self.waiting.shape[1] + n_steps) // SCALE_RATIO
        if n_slower == 0:
            return own + self.slower_total
        waiting_stake = sum(self.waiting[-1].tolist())
        return own + self.slower.ceiling(n_slower, stake + waiting_stake)

    def _advance_slower(self, steps: Array) -> Array | float:
        assert self.slower is not None
        n_waited = self.waiting.shape[1]
        if n_waited:
            steps = np.concatenate([self.waiting, steps], axis=1)
        n_used = steps.shape[1] // SCALE_RATIO * SCALE_RATIO
        self.waiting = steps[:, n_used:].copy()
        if not n_used:
            return self.slower_total
        sums = steps[:, :n_used].reshape(len(steps), -1, SCALE_RATIO) @ np.ones(SCALE_RATIO)
        scores, variances = sums[:-1].reshape(2, -1, sums.shape[1])
        # Few sums have been seen at first, so allow for a standard error of their variance.
        n_seen = self.n_sums + np.arange(1, sums.shape[1] + 1)
        self.n_sums = int(n_seen[-1])
        variances = variances * ((1 + np.sqrt(2 / n_seen)) / SCALE_RATIO)
        found = self.slower.advance(scores / SCALE_RATIO**0.5, variances, sums[-1])
        totals = np.concatenate([[self.slower_total], found])
        self.slower_total = float(found[-1])
        return np.repeat(totals, SCALE_RATIO)[n_waited + 1 : steps.shape[1] + 1]
