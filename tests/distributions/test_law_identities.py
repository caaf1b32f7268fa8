"""The laws against exact results found another way."""

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from benchmarks.null_law_accuracy import bridges, motions, sup_f_statistics
from sklearn_breaks import distributions as laws
from sklearn_breaks.distributions._partition_draws import largest_gains
from sklearn_breaks.distributions._quadratic_form import log_tail


def test_chi2_log_tail_beyond_underflow():
    x = np.geomspace(10, 1e9, 200)
    np.testing.assert_allclose(laws.chi2(1).logsf(x), np.log(2) + special.log_ndtr(-np.sqrt(x)))
    k = np.arange(200)[:, None]
    poisson = special.logsumexp(k * np.log(x / 2) - special.gammaln(k + 1), axis=0) - x / 2
    np.testing.assert_allclose(laws.chi2(400).logsf(x), poisson, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("df", "trim", "x"), [(1, 0.15, 3), (2, 0.49, 6), (5, 1e-5, 30), (300, 0.1, 370)]
)
def test_sup_wald_solves_the_eigenproblem(df, trim, x):
    # Finite volumes for the radius, absorbed at sqrt(x).
    edges, step = np.linspace(max(np.sqrt(df) - 6, 0), np.sqrt(x), 1001, retstep=True)
    mass = stats.chi.pdf(edges[1:] - step / 2, df) * step
    flow = np.r_[0, stats.chi.pdf(edges[1:], df)] / (2 * step)
    flow[-1] *= 2
    rates, modes = linalg.eigh_tridiagonal(
        (flow[1:] + flow[:-1]) / mass, -flow[1:-1] / np.sqrt(mass[1:] * mass[:-1])
    )
    below = (np.sqrt(mass) @ modes) ** 2 @ np.exp(-rates * 2 * np.log((1 - trim) / trim))
    assert laws.sup_wald(df, trim).sf(x) == pytest.approx(1 - below, rel=1e-3)


def test_sup_wald_far_tail_is_delong_s_expansion():
    df, x, duration = 3, 5000, 2 * np.log(0.85 / 0.15)
    expected = stats.chi2.logpdf(x, df) + np.log(duration * (x - df) + 4)
    assert laws.sup_wald(df).logsf(x) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("df", [1, 10])
@pytest.mark.parametrize(
    ("n_rows", "first", "last"), [(25, 1, 24), (25, 4, 21), (25, 10, 15), (100, 2, 40)]
)
def test_grid_correction_against_the_exact_markov_chain(df, n_rows, first, last):
    law = laws.sup_wald(df, (first / n_rows, last / n_rows), n_samples=n_rows)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    for level in (0.1, 0.05, 0.01, 0.001):
        radius = np.sqrt(law.isf(level))
        r, widths = radius * (nodes + 1) / 2, radius * weights / 2
        mass = stats.chi.pdf(r, df) * widths
        for k in range(first, last):
            kept = k * (n_rows - k - 1) / ((k + 1) * (n_rows - k))
            mean, variance = np.sqrt(kept) * r[:, None], 1 - kept
            kernel = np.exp(-((r - mean) ** 2) / (2 * variance)) * (r / mean) ** (df / 2 - 1)
            kernel *= special.ive(df / 2 - 1, mean * r / variance) * r / variance
            mass = mass @ kernel * widths
        assert 1 - mass.sum() == pytest.approx(level, rel=0.03)


@pytest.mark.parametrize(("df", "extra_df", "x"), [(1, 1, 9), (3, 2, 80), (100, 50, 220)])
def test_extra_df_is_a_convolution(df, extra_df, x):
    alone, extra = laws.sup_wald(df), stats.chi2(extra_df)
    inside = integrate.quad(lambda u: extra.pdf(u) * alone.sf(x - u), 0, x, epsabs=0, epsrel=1e-6)
    expected = inside[0] + extra.sf(x)
    assert laws.sup_wald(df, extra_df=extra_df).sf(x) == pytest.approx(expected, rel=1e-5)


def test_a_known_date_gives_chi_squares():
    expected = pytest.approx(stats.chi2.sf(9, 5))
    assert laws.sup_wald(3, (0.3, 0.3), extra_df=2).sf(9) == expected
    assert laws.sup_wald(5, (0.29, 0.31), n_samples=10).sf(9) == expected
    assert laws.ave_wald(3, 0.5, extra_df=2).sf(9) == expected
    assert laws.exp_wald(3, 0.5, extra_df=2).sf(4.5) == expected


def test_weighted_sum_of_two_exponentials():
    x = np.geomspace(0.01, 1e6, 50)
    expected = -x / 6 + np.log(1.5 - 0.5 * np.exp(-x / 3))
    np.testing.assert_allclose(log_tail(np.array([[3.0, 2], [1, 2]]), x), expected, rtol=1e-8)


def test_untrimmed_ave_wald_is_anderson_darling():
    # Marsaglia and Marsaglia (2004), "Evaluating the Anderson-Darling distribution".
    points = laws.ave_wald(1, 1e-9).isf([0.1, 0.05, 0.01])
    np.testing.assert_allclose(points, [1.93296, 2.49237, 3.87813], rtol=1e-4)


def test_untrimmed_implied_sup_mixes_kolmogorov_s_law():
    law = laws.implied_sum(2, 1e-9)
    for level, tolerance in ((0.1, 0.03), (0.01, 0.08), (1e-4, 0.3)):
        x = law.isf(level)
        exact = integrate.quad(
            lambda c, x=x: np.exp(-c / 2) / 2 * special.kolmogorov(np.sqrt(x / c)), 0, 200
        )
        assert exact[0] == pytest.approx(level, rel=tolerance)


@pytest.mark.parametrize(("n_rows", "length"), [(12, 3), (40, 1), (300, 20)])
def test_partition_search_matches_the_literal_one(n_rows, length):
    motion = motions(np.random.default_rng(0), 5, n_rows, 2)
    walks = np.pad(bridges(motion).transpose(1, 2, 0), ((0, 0), (1, 0), (0, 0))) * np.sqrt(n_rows)
    expected = np.column_stack([k * sup_f_statistics(motion, k, length) for k in (1, 2, 3)])
    np.testing.assert_allclose(largest_gains(walks, length, 1, 3), expected, rtol=1e-6)
    np.testing.assert_allclose(largest_gains(walks, length, 3, 3), expected[:, 2:], rtol=1e-6)


def test_sup_f_with_no_room_to_move_is_a_chi_square():
    assert laws.sup_f(1, 3, 0.25).isf(0.05) == pytest.approx(stats.chi2.isf(0.05, 3) / 3, rel=0.02)


@pytest.mark.parametrize("ratio", [0.01, 0.06, 1, 7])
def test_break_date_is_bai_s_formula(ratio):
    x = np.array([0.01, 1, 20, 200])
    a, b = ratio * (1 + ratio) / 2, 0.5 + ratio
    c, d = (1 + 2 * ratio) / (2 * a), (1 + 2 * ratio) ** 2 / (2 * a)
    expected = (
        -np.sqrt(x / (2 * np.pi)) * np.exp(-x / 8)
        - c * np.exp(a * x + special.log_ndtr(-b * np.sqrt(x)))
        + (d - 2 + x / 2) * special.ndtr(-np.sqrt(x) / 2)
    )
    np.testing.assert_allclose(laws.break_date(2 * ratio, 2).cdf(-x), expected, rtol=1e-6)


@pytest.mark.parametrize("xi", [1e-8, 1, 1e8])
@pytest.mark.parametrize("phi", [1e-8, 1, 1e8])
def test_break_date_is_stable_at_extreme_ratios(xi, phi):
    law, orders = laws.break_date(xi, phi), np.array([0.001, 0.025, 0.4, 0.975, 0.999])
    np.testing.assert_allclose(law.cdf(law.ppf(orders)), orders, rtol=1e-8)
    # The two sides' maxima are exponential, with means 1 and phi / xi.
    assert law.cdf(-1e-300) == pytest.approx(xi / (xi + phi), rel=1e-8, abs=0)
    assert law.sf(0) == pytest.approx(phi / (xi + phi), rel=1e-8, abs=0)
