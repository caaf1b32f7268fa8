"""Each library's way of doing each job. Imports are inside, so that memory is each one's own."""

import importlib

import numpy as np


def with_constant(X):
    return np.column_stack([np.ones(len(X)), X])


def our_dating(X, y, **options):
    from sklearn_breaks import BreakDetector

    return BreakDetector(**options).fit(X, y).breakpoints_


def least_squares(X, y):
    return np.linalg.lstsq(with_constant(X), y)[0][:2].round(2)


def ruptures_dating(module, X, y):
    search = importlib.import_module(module).Dynp("linear", min_size=int(0.15 * len(y)), jump=1)
    return search.fit(np.column_stack([y, with_constant(X)])).predict(5)[:-1]


def tsecon_dating(X, y):
    import tsecon

    found = tsecon.bai_perron(y, with_constant(X), max_breaks=5, trim=0.15)
    return np.add(found["break_dates_by_m"][4], 1)  # it gives the last row of the old regime


STRUCCHANGE_DATING = "breakpoints(breakpoints(y ~ X, h = 0.15, breaks = 5), breaks = 5)$breakpoints"


def our_wald(X, y, cov="homoskedastic"):
    from sklearn_breaks import GMMRegressor, stability_test

    result = stability_test(GMMRegressor(cov=cov), X, y, statistic="wald")
    return result.statistic, result.breakpoint


def tsecon_sup_f(X, y):
    import tsecon

    found = tsecon.sup_f_test(y, with_constant(X), trim=0.15)
    return found["stat"], found["break_date"] + 1


def our_el_scan(X, y):
    from sklearn_breaks import GELRegressor, stability_test

    model = GELRegressor([0], [1, 2], fit_intercept=False)
    options = {"hypothesis": "overidentifying", "statistic": "lr", "trim": 0.2}
    return stability_test(model, X, y, **options).path.to_numpy()


GEL_LOOP = """sapply(80:320, function(k) sum(sapply(list(1:k, (k + 1):400), function(rows) {
    part <- data.frame(y = y[rows], x = X[rows, 1], z1 = X[rows, 2], z2 = X[rows, 3])
    fit <- gel(y ~ x - 1, ~ z1 + z2 - 1, tet0 = c(-2, 3), data = part, type = "EL",
               optfct = "optimize")
    specTest(fit)$test[1, 1]
})))"""


def our_instrumented(X, y):
    from sklearn_breaks import GMMRegressor

    return our_dating(X, y, estimator=GMMRegressor([0], [4, 5, 6, 7]))


def our_thesis_model(X, y):
    from sklearn_breaks import GMMRegressor

    return our_dating(X, y, estimator=GMMRegressor(["x"], ["z1", "z2", "z3", "z4"]))


def our_end_of_sample(X, y):
    from sklearn_breaks import GMMRegressor, end_of_sample_test

    return end_of_sample_test(GMMRegressor(), X, y, window=10).pvalue


def poisson_moments(theta, X, y):
    residual = y - np.exp(theta[0] + X @ theta[1:])
    return np.column_stack([with_constant(X), X**2]) * residual[:, None]


def our_poisson_test(X, y, **options):
    from sklearn_breaks import GMM, stability_test

    result = stability_test(GMM(poisson_moments, np.zeros(3)), X, y, random_state=0, **options)
    return np.append(result.path, result.pvalue)


def our_mean_search(series, **options):
    return [our_dating(each, None, **options) for each in series]


def our_grouped(table):
    from sklearn_breaks import GroupedBreakDetector

    return len(GroupedBreakDetector(by="series").fit(table).breaks_)


def ruptures_mean_search(module, method, series, **options):
    search = getattr(importlib.import_module(module), method)(model="l2", **options)
    penalty = 3 * np.log(series.shape[1])  # BIC, for a variance known to be one
    return [search.fit(each[:, None]).predict(pen=penalty)[:-1] for each in series]


def skchange_mean_search(method, series, **options):
    from skchange import detectors

    return [getattr(detectors, method)(**options).fit_predict(each[:, None]) for each in series]
