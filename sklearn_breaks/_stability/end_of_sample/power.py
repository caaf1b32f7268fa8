"""Where the paper's variants cannot see a break, however large."""

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import RankWarning, ShortSampleWarning

# Variants c and d measure the errors' covariance with the window, where a shift looks like
# persistence. A shift of 10 standard deviations starts to be missed at 0.3 of the history.
_LONGEST_WHITENED = 0.25
# The least share of the information on some coefficient that the other rows must hold: for a
# fit to them alone, and for a fit to all rows, which then absorbs nine tenths of its change.
_MIN_SHARE = {"a": 1e-8, "c": 1e-8, "b": 0.1, "d": 0.1}


def history_share(model: MomentModel, first: int, size: int) -> float:
    """Return the least share, over directions, of the information held by the other rows."""
    window = slice(first, first + size)
    if model.instruments is not None:
        inside = model.instruments[:, window]
        shares = np.linalg.eigvalsh(inside @ inside.T / model.n_rows)
    else:
        at = np.zeros((1, model.n_params))
        whole = model.jacobian(at, np.ones((1, model.n_rows)))[0]
        part = model.jacobian(at, np.ones((1, size)), window)[0]
        shares = np.linalg.eigvals(np.linalg.pinv(whole) @ part)
    return float(np.abs(1 - shares).min(initial=1.0))


def warn_if_powerless(model: MomentModel, first: int, size: int, variant: str) -> None:
    """Say so if the lack of an alarm means little."""
    n_others = model.n_rows - size
    if variant in "cd" and size > _LONGEST_WHITENED * n_others:
        warn(
            f"Variant {variant} has little or no power in a window of {size} rows beside "
            f"{n_others} others: it takes a shift for serial correlation, so no alarm is no "
            "evidence of stability. Use variant='b', DriftMonitor's default, or a shorter window.",
            ShortSampleWarning,
        )
    elif history_share(model, first, size) < _MIN_SHARE[variant]:
        warn(
            f"Variant {variant} has little or no power here: the window alone decides some "
            "coefficient, as with a flag that is on only there or a row far out of range, so the "
            "fit absorbs a change. Drop that column, or use DriftMonitor's default.",
            RankWarning,
        )
