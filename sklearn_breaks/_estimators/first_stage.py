"""How well the instruments identify the endogenous regressors."""

import numpy as np
import pandas as pd
from scipy import special

from sklearn_breaks._input.columns import listing
from sklearn_breaks._moments import LinearModel
from sklearn_breaks._moments.linear import UNIDENTIFIED
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import WeakInstrumentWarning

WEAK_F = 10.0  # the rule of thumb of Staiger and Stock (1997)
_COLUMNS = pd.Index(["partial R2", "F", "p-value"])


def is_identified(model: LinearModel) -> bool:
    """Whether the first stage has full rank in this sample."""
    block = model.first_stage[model.n_exog :, model.n_exog :]
    n_endog = model.n_params - model.n_exog
    return not n_endog or (
        len(block) >= n_endog and np.linalg.svd(block, compute_uv=False).min() > UNIDENTIFIED
    )


def first_stage_strength(model: LinearModel, names: Array) -> pd.DataFrame | None:
    """Return the conditional F statistics of Sanderson and Windmeijer (2016).

    Each measures what the instruments explain of one endogenous regressor beyond the others,
    and with one such regressor is the usual first-stage F.
    """
    chosen = model.endog & model.estimable
    if not chosen.any():
        return None
    block = model.first_stage[model.n_exog :, model.n_exog :]
    endog = model.coordinates[model.n_exog :, chosen]
    endog = endog / np.linalg.norm(endog, axis=0)
    df, df_residual = len(block) - endog.shape[1] + 1, model.n_rows - model.n_moments
    shares = []
    for j, own in enumerate(endog.T):
        others = np.delete(endog, j, axis=1)
        rest = (
            own - others @ np.linalg.lstsq(block @ others, block @ own)[0] if others.size else own
        )
        shares.append(min(np.sum((block @ rest) ** 2) / (rest @ rest), 1.0))
    share = np.array(shares)
    with np.errstate(all="ignore"):
        f = share / (1 - share) * df_residual / df
    table = np.column_stack([share, f, special.fdtrc(df, df_residual, f)])
    index = pd.Index(names[chosen], dtype=object, copy=False)
    return pd.DataFrame(table, index=index, columns=_COLUMNS.view(), copy=False)


def warn_if_weak(strength: pd.DataFrame | None, context: str) -> None:
    if strength is not None and (f := strength.to_numpy()[:, 1]).min() < WEAK_F:
        warn(
            f"{context}The instruments are weak for {listing(strength.index[f < WEAK_F])} "
            f"(first-stage F = {f.min():.3g}, below {WEAK_F:g}), so the model is close to "
            "unidentified: estimates are biased and p-values unreliable. Look for stronger "
            "instruments, or drop the irrelevant ones.",
            WeakInstrumentWarning,
        )
