"""The laws against small simulations of their definitions."""

import numpy as np
import pytest

from benchmarks import null_law_accuracy as literal
from sklearn_breaks import distributions as laws


def assert_calibrated(law, statistics, levels=(0.5, 0.1, 0.05, 0.01, 0.001)):
    levels = np.array(levels)
    rates = (statistics[:, None] > law.isf(levels)).mean(axis=0)
    errors = np.sqrt(levels * (1 - levels) / statistics.size)
    assert (abs(rates - levels) < 4 * errors).all(), (law, rates)


@pytest.fixture(scope="module")
def motion():
    return literal.motions(np.random.default_rng(0), 15_000, 200, 3)


@pytest.fixture(scope="module")
def long_motion():
    return literal.motions(np.random.default_rng(1), 3000, 1000, 1)


def test_sup_wald_on_grids(motion, long_motion):
    for paths, first, last in ((motion[:, :, 7::8], 4, 21), (motion, 4, 90), (long_motion, 1, 999)):
        df, _, n_rows = paths.shape
        law = laws.sup_wald(df, (first / n_rows, last / n_rows), n_samples=n_rows)
        assert_calibrated(law, literal.wald_paths(paths, first, last).max(axis=1))


@pytest.mark.parametrize(("first", "last", "extra_df"), [(30, 170, 0), (30, 170, 1), (10, 80, 0)])
@pytest.mark.parametrize(("name", "law"), [("ave", laws.ave_wald), ("exp", laws.exp_wald)])
def test_wald_means(motion, name, law, first, last, extra_df):
    paths = literal.wald_paths(motion[:2], first, last) + extra_df * motion[2, :, -1:] ** 2
    trim = (first / 200, last / 200)
    assert_calibrated(law(2, trim, extra_df=extra_df), literal.functional(name, paths))


@pytest.mark.parametrize(("name", "law"), [("ave", laws.sowell_l), ("exp", laws.sowell_log_e)])
def test_sowell_with_bridge_and_motion(motion, name, law):
    assert_calibrated(law(2, 1), literal.functional(name, literal.sowell_paths(motion, 2)))


@pytest.mark.parametrize("name", ["ave", "exp"])
def test_implied_means(motion, name):
    statistics = literal.functional(name, literal.implied_paths(motion[:2], 30, 170))
    assert_calibrated(laws.implied_sum(2, functional=name), statistics)


def test_implied_sup(long_motion):
    paths = literal.implied_paths(long_motion, 100, 400)
    assert_calibrated(laws.implied_sum(1, (0.1, 0.4)), paths.max(axis=1))


def test_bai_perron_laws(long_motion):
    one, two = (literal.sup_f_statistics(long_motion, k, 270) for k in (1, 2))
    weight = laws.sup_f(1, 1, 0.27).isf(0.05) / laws.sup_f(1, 2, 0.27).isf(0.05)
    assert_calibrated(laws.sup_f(1, 2, 0.27), two)
    assert_calibrated(laws.ud_max(1, 2, 0.27), np.maximum(one, two))
    assert_calibrated(laws.wd_max(1, 2, 0.27), np.maximum(one, weight * two))
    assert_calibrated(laws.sup_f_next(1, 2, 0.27), one.reshape(3, -1).max(axis=0))


@pytest.mark.parametrize(("xi", "phi"), [(1, 1), (2, 0.5), (0.2, 6)])
def test_break_date(xi, phi):
    dates = literal.argmax_dates(np.random.default_rng(0), 10_000, xi, phi, 300)
    assert_calibrated(laws.break_date(xi, phi), dates, (0.975, 0.8, 0.5, 0.2, 0.025))
