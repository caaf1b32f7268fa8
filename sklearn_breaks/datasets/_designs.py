"""The simulation designs of Augustine-Ohwo (2015, chapter 5)."""

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.utils import check_random_state

from sklearn_breaks._utils.options import check_between, check_choice, check_count
from sklearn_breaks._utils.typing import Array, RandomState

_UP = (1.0, 0.1)
_DOWN = (-1.0, -0.1)
# The break fractions, each regime's intercept and slope, and whether the first stage breaks.
_DESIGNS = {
    "no-break": ((), (_UP,), False),
    "one-break": ((0.5,), (_UP, _DOWN), False),
    "two-unequal": ((0.33, 0.67), (_UP, _DOWN, (1.0, 4.0)), False),
    "two-equal": ((0.33, 0.67), (_UP, _DOWN, _UP), False),
    "three-breaks": ((0.25, 0.5, 0.75), (_UP, _DOWN, _UP, _DOWN), False),
    "first-stage-only": ((), (_UP,), True),
    "coincidental": ((0.5,), (_UP, _DOWN), True),
    "separate": ((0.3,), (_UP, _DOWN), True),
}


def make_iv_breaks(
    design: str = "one-break",
    n_samples: int = 300,
    *,
    break_scale: float = 1.0,
    autocorrelation: float = 0.0,
    heteroskedastic: bool = False,
    random_state: RandomState = None,
) -> tuple[pd.DataFrame, pd.Series, Array]:
    """Simulate a regression with an endogenous regressor, four instruments and breaks.

    The errors of the two equations have unit variance and correlation 0.5. The designs are
    those of Augustine-Ohwo (2015, chapter 5).

    Parameters
    ----------
    design : str, default="one-break"
        With a stable first stage: "no-break", "one-break", "two-unequal", "two-equal" or
        "three-breaks". With a first stage that breaks in the middle: "first-stage-only",
        "coincidental" (the relationship breaks there too) or "separate" (it breaks at 30%).
    n_samples : int, default=300
        The number of rows.
    break_scale : float, default=1.0
        Multiplies every change in the coefficients.
    autocorrelation : float, default=0.0
        The AR(1) coefficient of the instruments and of both errors, which keep unit variance.
    heteroskedastic : bool, default=False
        Whether the error's variance is ``(1 + z1**2) / 2`` instead of one.
    random_state : int, RandomState instance or None, default=None
        Seeds the draws.

    Returns
    -------
    X : DataFrame of shape (n_samples, 5)
        The regressor ``x`` and the instruments ``z1`` to ``z4``.
    y : Series of shape (n_samples,)
        The target.
    breakpoints : ndarray of shape (n_breaks,)
        The first row of each new regime.

    Examples
    --------
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> X, y, breakpoints = make_iv_breaks("two-equal", 300, random_state=0)
    >>> breakpoints
    array([ 99, 201])
    """
    check_choice("design", design, _DESIGNS)
    check_count("n_samples", n_samples, 4)
    check_between("autocorrelation", autocorrelation, -1, 1)
    fractions, coefficients, first_stage_breaks = _DESIGNS[design]
    rows = np.arange(n_samples)
    breakpoints = np.floor(np.multiply(fractions, n_samples) + 1e-9).astype(int)

    shocks = check_random_state(random_state).standard_normal((6, n_samples))
    shocks[:, 1:] *= np.sqrt(1 - autocorrelation**2)
    series = signal.lfilter([1.0], [1.0, -autocorrelation], shocks)
    z = series[:4]
    u = series[4]
    v = 0.5 * series[4] + np.sqrt(0.75) * series[5]
    if heteroskedastic:
        u = u * np.sqrt((1 + z[0] ** 2) / 2)

    x = 1 + 0.5 * z.sum(0) + v
    if first_stage_breaks:
        x = np.where(rows < n_samples // 2, 1 + 0.8 * z.sum(0), 0.1 + 0.2 * z.sum(0)) + v
    theta = _UP + break_scale * (np.array(coefficients) - _UP)
    intercept, slope = theta[breakpoints.searchsorted(rows, side="right")].T
    X = pd.DataFrame(np.vstack([x, z]).T, columns=["x", "z1", "z2", "z3", "z4"])
    return X, pd.Series(intercept + slope * x + u, name="y"), breakpoints
