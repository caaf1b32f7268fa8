"""The comparisons. Each prints its tables, and yields whether their answers agree."""

from functools import partial

import contenders as run
import numpy as np
import workloads
from measuring import in_python, in_r, report


def exact_dating():
    for n in (2000, 8000):
        data = partial(workloads.regression, n, 5)
        ours = partial(run.our_dating, search="global", criterion="bic", max_breaks=5)
        results = {
            "sklearn_breaks": in_python(ours, data),
            "ruptures-rs": in_python(partial(run.ruptures_dating, "ruptures_rs"), data),
            "tsecon": in_python(run.tsecon_dating, data),
        }
        if n == 2000:  # at 8,000 rows these take a quarter of an hour each
            results["ruptures"] = in_python(partial(run.ruptures_dating, "ruptures"), data)
            results["strucchange"] = in_r("strucchange", run.STRUCCHANGE_DATING, data)
        yield report(f"Exact least-squares dating, up to 5 breaks, T = {n:,}", results)
    # With no break in the data, no segment can be ruled out early.
    data = partial(workloads.regression, 8000, 0)
    results = {
        "sklearn_breaks": in_python(partial(run.our_dating, search="global", n_breaks=5), data),
        "tsecon": in_python(run.tsecon_dating, data),
    }
    yield report("The same on data with no break, T = 8,000", results)


def sup_f():
    for n in (300, 8000, 100_000):
        data = partial(workloads.regression, n, 1, size=0.2)
        results = {
            "sklearn_breaks": in_python(run.our_wald, data),
            "tsecon": in_python(run.tsecon_sup_f, data),
        }
        yield report(f"sup-F test with its p-value, T = {n:,}", results, tolerance=1e-7)


def el_scan():
    data = partial(workloads.two_moments, 400)
    results = {
        "sklearn_breaks": in_python(run.our_el_scan, data),
        "a loop over gel": in_r("gmm", run.GEL_LOOP, data),
    }
    yield report("EL on both sides of 241 candidates, T = 400", results, tolerance=1e-4)


def _by_size(title, contender, make_data, sizes, describe=str):
    results = {f"T = {n:,}": in_python(contender, partial(make_data, n)) for n in sizes}
    return report(title, results, describe)


def long_sample():
    title = "Default detector, 5 coefficients, 8 instruments, 3 breaks"
    yield _by_size(
        title,
        run.our_instrumented,
        partial(workloads.instrumented, n_breaks=3),
        (100_000, 1_000_000),
    )


def short_sample():
    results = {}
    for n_breaks in (0, 1, 3):
        name = f"{n_breaks} breaks, "
        results[name + "one series"] = in_python(
            run.our_mean_search, partial(workloads.alternating, 300, n_breaks)
        )
        results[name + "least squares"] = in_python(
            run.our_dating, partial(workloads.regression, 300, n_breaks, size=2)
        )
        design = ("no-break", "one-break", None, "three-breaks")[n_breaks]
        results[name + "5 instruments"] = in_python(
            run.our_thesis_model, partial(workloads.thesis, design)
        )
        results[name + "8 instruments"] = in_python(
            run.our_instrumented, partial(workloads.instrumented, 300, n_breaks)
        )
    yield report("Default detector, T = 300", results, str)


def wide_sample():
    data = partial(workloads.regression, 100_000, 1, 200)
    results = {
        "one least-squares fit": in_python(run.least_squares, data),
        "sklearn_breaks": in_python(run.our_dating, data),
    }
    yield report("Default detector, 200 columns, T = 100,000", results, str)


def hac_scan():
    contender, data = partial(run.our_wald, cov="hac"), partial(workloads.regression, n_breaks=1)
    yield _by_size(
        "sup-Wald with a HAC variance",
        contender,
        data,
        (10_000, 100_000),
        lambda found: f"peak at {found[1]}",
    )


def end_of_sample():
    data = partial(workloads.regression, n_breaks=0, n_columns=4)
    title = "End-of-sample test, 5 regressors, a window of 10"
    yield _by_size(
        title, run.our_end_of_sample, data, (10_000, 100_000, 1_000_000), "p = {:.3f}".format
    )


def parallel():
    jobs = {
        "Nonlinear LR scan, T = 1,500": (1500, {"statistic": "lr"}),
        "Nonlinear bootstrap, 2,999 draws, T = 1,000": (1000, {"n_bootstrap": 2999}),
        "Small nonlinear scan, T = 200": (200, {"statistic": "lr"}),
    }
    for title, (n, options) in jobs.items():
        results = {
            f"n_jobs={n_jobs}": in_python(
                partial(run.our_poisson_test, n_jobs=n_jobs, **options),
                partial(workloads.counts, n),
            )
            for n_jobs in (2, 1)
        }
        yield report(title, results)


def approximate():
    n, n_series = 50_000, 10
    truth = workloads.true_breaks(n, 4)

    def accuracy(answers):
        right = sum(len(found) == len(truth) for found in answers)
        errors = [np.abs(np.subtract.outer(truth, found)).min(1) for found in answers if len(found)]
        count = np.median(list(map(len, answers)))
        error = np.mean(errors)
        return f"{right}/{n_series} counted right, median {count:g} found, {error:.1f} rows off"

    peers = {
        "ruptures Binseg (jump=5)": partial(run.ruptures_mean_search, "ruptures", "Binseg"),
        "ruptures Window (width=2000)": partial(
            run.ruptures_mean_search, "ruptures", "Window", width=2000
        ),
        "ruptures-rs Binseg (jump=1)": partial(
            run.ruptures_mean_search, "ruptures_rs", "Binseg", jump=1
        ),
        "skchange SeededBinarySegmentation": partial(
            run.skchange_mean_search, "SeededBinarySegmentation", max_interval_length=n
        ),
        "skchange MovingWindow": partial(run.skchange_mean_search, "MovingWindow"),
    }
    for autocorrelation in (0.0, 0.5):
        data = partial(workloads.noisy_levels, n, n_series, autocorrelation)
        results = {"sklearn_breaks": in_python(run.our_mean_search, data)}
        for name, peer in peers.items():
            results[name] = in_python(peer, data, warm_up="skchange" in name)
        title = f"{n_series} series, 4 shifts in the mean, T = {n:,}, AR({autocorrelation:g}) noise"
        yield report(title, results, accuracy)


CASES = {
    case.__name__: case
    for case in (
        exact_dating,
        sup_f,
        el_scan,
        long_sample,
        short_sample,
        wide_sample,
        hac_scan,
        end_of_sample,
        parallel,
        approximate,
    )
}
