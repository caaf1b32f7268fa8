"""What a partition must gain, in twice the log-likelihood, to be the pilot.

Some breaks always fit a stretch of persistent noise. So a partition pays a penalty, and also a
margin if it is to replace one that leaves dependent errors.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import WALK_SHARE
from sklearn_breaks._search.transitions import RAMP_PENALTY, Transition
from sklearn_breaks._utils.linalg import autocorrelation
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

# A break costs the chi-square that chance reaches once in this many times the number of rows.
_ODDS = 30.0
_INDEPENDENT_ODDS = 5.0  # with no persistence for breaks to stand in for
# Steps fit a short random walk as well as a long one, so a level's odds start high and grow slowly.
_LEVEL_ODDS = 16.0
_EXTRA_ROWS = 1000
_SMOOTH = 0.9  # the lag-one correlation of a column that counts as a level or a trend
_MARGIN = 3.0
_TREND_SURCHARGE = 7.0  # what a break gains in a random walk by bending a trend as well
# Steps fitted to persistent noise come in all sizes. So breaks cost double unless each gains this
# many times its price, or half as many if they leave white errors.
_STRONG = 2.5
# Such breaks cost less by this, times the log of their strength and of how numerous they are.
_DISCOUNT = 6.0
_MANY_BREAKS = 5
GLS_SHARE = 0.1  # a `level_share` below which least squares is a poor fit


def break_penalty(df: int, n_rows: int, odds: float = _ODDS) -> float:
    return float(special.chdtri(df, 1 / (odds * n_rows)))


def count_smooth(regression: ErrorRegression) -> int:
    """Return how many changing columns are like a level or a trend, or one if none is."""
    return max(int(np.sum(autocorrelation(regression.changing) > _SMOOTH)), 1)


class PilotPenalty:
    """The penalties of the partitions of one regression, which has been weighted."""

    def __init__(
        self, regression: ErrorRegression, independent: bool, is_instrumented: bool
    ) -> None:
        self.regression = regression
        self.is_instrumented = is_instrumented
        df, n = regression.df, regression.n_rows
        self.n_smooth = count_smooth(regression)
        # Noise cannot mimic a change in the other columns.
        self.mimicked = self.n_smooth / regression.n_changing
        self.level_price = break_penalty(df, _EXTRA_ROWS + n, _LEVEL_ODDS)
        self.price = break_penalty(df, n, _INDEPENDENT_ODDS if independent else _ODDS)
        self.markup = 0.0 if independent else self.mimicked * (self.level_price - self.price)
        self.price += self.markup

    def __call__(self, changes: Sequence[Transition], errors: Array) -> float:
        """Return the penalty of a partition that leaves these errors, of shape (n,)."""
        n = len(errors)
        penalty = sum(self.price + RAMP_PENALTY * (each.width > 0) for each in changes)
        # A break beside a short regime has few places to go, and so costs less.
        penalty += np.log(np.diff([0, *(each.date for each in changes), n]) / n).sum()
        # Errors that are larger where the design is larger make chance gains larger too.
        squares = errors**2 + TINY
        leverages = self.regression.changing**2
        penalty *= max((leverages @ squares / leverages.mean(1)).max() / squares.sum(), 1.0)
        # In a short sample each coefficient takes more than its share of the errors.
        share = self.regression.n_coefficients(len(changes)) / (n + 1)
        return float(penalty + n * (-np.log1p(-share) - share))

    def margin(
        self, n_added: int, weakest: float, errors: Array, level_share: float, rival_share: float
    ) -> float:
        """Return by how much a partition must beat a coarser rival.

        `weakest` is the chi-square of its weakest break, and `errors` are what it leaves. The two
        shares are the `Whitener.level_share` of those errors and of the rival's: one if white.
        """
        if rival_share >= 1:
            return 0.0
        strength = weakest / self.level_price
        # With instruments the tests see other evidence, and check strong breaks afresh.
        is_credible = rival_share > (WALK_SHARE if strength > _STRONG else GLS_SHARE)
        if self.is_instrumented and is_credible and level_share > GLS_SHARE:
            return -_DISCOUNT * n_added * (strength > _STRONG)
        surcharge = self.level_price * (strength < _STRONG)
        surcharge += _TREND_SURCHARGE * (self.n_smooth - 1)
        # Lines follow a random walk closely enough to leave white errors, as steps do a cycle.
        is_rough = level_share >= 1 and autocorrelation(errors) * np.sqrt(len(errors)) <= 1
        if is_rough and 2 * strength > self.n_smooth * _STRONG:
            times_many = max(n_added / _MANY_BREAKS, 1)
            surcharge = -_DISCOUNT * np.log(times_many * min(strength, 2 * _STRONG) ** 0.5)
        return self.mimicked * (_MARGIN + surcharge * n_added)
