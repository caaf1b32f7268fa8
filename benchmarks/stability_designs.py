"""The autoregressions on which the stability tests are simulated, and a fast way to scan them.

Every design returns X, whose columns are the regressor and two instruments, and y.
"""

from functools import partial

import numpy as np
from scipy import signal

from sklearn_breaks import HAC, GELRegressor, GMMRegressor
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability import paths
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.statistics import STATISTICS

BURN_IN = 200
COLUMNS = {"endog": [0], "instruments": [1, 2], "fit_intercept": False}
KERNEL = "quadratic-spectral"
ESTIMATORS = {
    "EL": GELRegressor(**COLUMNS),
    "ET": GELRegressor(divergence="et", **COLUMNS),
    "GMM": GMMRegressor(**COLUMNS),
    "ELk": GELRegressor(smoothing=KERNEL, **COLUMNS),
    "ETk": GELRegressor(divergence="et", smoothing=KERNEL, **COLUMNS),
    "GMMk": GMMRegressor(cov=HAC(KERNEL), **COLUMNS),
}
FUNCTIONALS = ("sup", "ave", "exp")

# The second half's AR coefficient, and the first lag used as an instrument.
HALL_LI_ORME_SINKO = {"DGP2": (0.4, 2), "DGP5": (0.8, 2), "DGP7": (0.8, 1)}
# Each half's AR coefficient, and the second half's MA(2) coefficient.
GUAY_LAMARCHE = {
    "DGP1": (0.0, 0.0, 0.0),
    "DGP2": (0.4, 0.4, 0.0),
    "DGP3": (0.8, 0.8, 0.0),
    "DGP4": (0.0, 0.4, 0.0),
    "DGP5": (0.0, 0.8, 0.0),
    "DGP6": (0.4, 0.8, 0.0),
    "DGP7": (0.4, 0.4, 0.5),
    "DGP8": (0.4, 0.4, 0.9),
    "DGP9": (0.4, 0.4, -0.5),
    "DGP10": (0.4, 0.4, -0.9),
}


def hall_li_orme_sinko(design, n_rows, rng):
    """An ARMA(1, 1) fitted as an AR(1); the first lag is an invalid instrument."""
    after, first_lag = HALL_LI_ORME_SINKO[design]
    shocks = rng.standard_normal(BURN_IN + n_rows)
    series = _two_regimes(signal.lfilter([1, 0.4], 1, shocks), 0.4, after, n_rows)
    return lagged(series, n_rows, first_lag)


def guay_lamarche(design, n_rows, rng):
    """An AR(1) whose coefficient moves, or whose errors gain an MA(2) term, half way."""
    before, after, moving_average = GUAY_LAMARCHE[design]
    errors = rng.standard_normal(BURN_IN + n_rows)
    errors[-n_rows // 2 :] += moving_average * errors[-n_rows // 2 - 2 : -2]
    return lagged(_two_regimes(errors, before, after, n_rows), n_rows, 1)


def _two_regimes(errors, before, after, n_rows):
    first = signal.lfilter([1], [1, -before], errors[: -n_rows // 2])
    second = signal.lfilter([1], [1, -after], errors[-n_rows // 2 :], zi=after * first[-1:])[0]
    return np.concatenate([first, second])


def lagged(series, n_rows, first_lag):
    lags = [series[-n_rows - lag : -lag] for lag in (1, first_lag, first_lag + 1)]
    return np.column_stack(lags), series[-n_rows:]


def read(estimator, X, y):
    return BreakProblem.bind(*read_for(estimator, X, y))


def _formula(statistic, hypothesis):
    if hypothesis == "parameters":
        return statistic.parameters
    return partial(paths.sum_over, paths.BOTH_SIDES, statistic.overidentifying)


def scan_once(study, splits, statistics):
    """Return `stability_test`'s paths by hypothesis and statistic, from one set of fits."""
    model = study.model
    method = study.method
    scan = Scan(model, method, splits)
    wanted = {
        (hypothesis, name): _formula(STATISTICS[name], hypothesis)
        for hypothesis in ("parameters", "overidentifying")
        for name in statistics
        if hypothesis in STATISTICS[name].hypotheses
        and (method.has_weights or not STATISTICS[name].needs_weights)
    }
    found = {}
    if method.has_weights and wanted.pop(("parameters", "lm"), None):
        found["parameters", "lm"] = STATISTICS["lm"].path(scan)
    by_row = "implied" in statistics
    values, status = scan.refit(list(wanted.values()), by_row=by_row)
    spare = model.n_moments - model.n_params
    for key, path in zip(wanted, values, strict=True):
        dimensions = (model.n_params, 0) if key[0] == "parameters" else (spare, spare)
        found[key] = Path(path, status, *dimensions)
    for name in statistics:
        if name == "implied":
            found["all", name] = STATISTICS[name].path(scan, "all")
        elif "implied" not in name and ("parameters", name) in found:
            found["all", name] = found["parameters", name].plus(found["overidentifying", name])
    return found
