"""The chance that a search over many windows finds evidence as strong by luck.

A scan crosses a high level at a rate set by how quickly neighbouring statistics decorrelate
(Siegmund, 1985). Under persistent noise they do so at once, as each is mostly one row's jump.
"""

import numpy as np
from scipy import special

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._chi2 import chi2_logsf

_NODES = np.linspace(1, 0, 64)  # on a logarithmic scale


def log_chance_of_split(
    statistic: float, df: int, n: int, min_size: int, level_share: float
) -> float:
    """Return the log p-value of the best of a segment's splits."""
    sides = n / 2 * min((2 * min_size - 1) / n, 1) ** _NODES
    rates = _crossing_rate(statistic, df, sides * (1 - sides / n), level_share, 1)
    crossings = (rates[1:] + rates[:-1]) @ (sides[1:] - sides[:-1])  # of both halves
    return _log_pvalue(statistic, df, 1 + crossings)


def log_chance_of_pulse(
    statistic: float, df: int, n: int, length: int, min_size: int, level_share: float
) -> float:
    """Return the log p-value of the best run inside a segment, every octave of length alike.

    There are more short runs than long ones, so a short one needs stronger evidence.
    """
    rate = _crossing_rate(statistic, df, np.array(length * (1 - length / n)), level_share, 2)
    n_runs = max(n - length - 2 * min_size + 1, 1) * length * np.log(2)
    n_octaves = max(np.log2(n / min_size), 1.0)
    return _log_pvalue(statistic, df, n_octaves * (1 + n_runs * rate**2))


def _crossing_rate(
    statistic: float, df: int, rows: Array, level_share: float, n_ends: int
) -> Array:
    """Return the independent chances that moving one end of a window by a row adds."""
    decorrelation = 1 / (2 * level_share * rows + n_ends * max(1 - level_share, 0.0))
    drift = max(statistic - df + 1, 1.0) ** 2 / max(statistic, 1.0)
    half = np.sqrt(drift * decorrelation / 2)
    # Siegmund and Yakir's (2007) form of the share of crossings that whole rows see.
    below = special.ndtr(half)
    seen = (below - 0.5) / half / (half * below + np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi))
    return drift * decorrelation * seen


def _log_pvalue(statistic: float, df: int, n_chances: Array | float) -> float:
    if not df:
        return 0.0
    log_expected = float(chi2_logsf(df, np.array([statistic]))[0] + np.log(n_chances))
    return log_expected if log_expected < -30 else float(np.log(-np.expm1(-np.exp(log_expected))))
