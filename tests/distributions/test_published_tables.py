"""Critical values against those in print."""

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import distributions as laws

LEVELS = np.array([0.1, 0.05, 0.01])


@pytest.fixture
def table(shared_data):
    return lambda name: pd.read_csv(shared_data / "critical_values" / f"{name}.csv")


def test_estrella(table):
    rows = table("estrella2003_sup_5pct")
    ours = [laws.sup_wald(row.p, row.trim).isf(0.05) for row in rows.itertuples()]
    np.testing.assert_allclose(ours, rows.cv, rtol=0, atol=0.02)


def test_andrews(table):
    rows = table("andrews2003_sup")
    ours = [laws.sup_wald(r.p, r.trim, n_samples=3600).isf(r.alpha) for r in rows.itertuples()]
    np.testing.assert_allclose(ours, rows.cv, rtol=0.03)


@pytest.mark.parametrize(("df", "trim", "most"), [(1, 0.15, 5), (4, 0.25, 2)])
def test_bai_perron(table, df, trim, most):
    # benchmarks/null_laws.py compares the whole tables, which takes minutes.
    def printed(name):
        rows = table(name)
        return rows[(rows.q == df) & (rows.trim == trim) & (rows.alpha == 0.05)].cv

    ours = [laws.sup_f(df, k, trim).isf(0.05) for k in range(1, most + 1)]
    np.testing.assert_allclose(ours, printed("bai_perron_supF"), rtol=0.03)
    ours = [law(df, most, trim).isf(0.05) for law in (laws.ud_max, laws.wd_max)]
    np.testing.assert_allclose(ours, printed("bai_perron_dmax"), rtol=0.03)


def test_bai_perron_sequential(table):
    # An entry is a far quantile of supF(1), the farther the more breaks, so its simulation
    # error grows with l. Each must be within four standard errors of 10,000 draws.
    rows = table("bai_perron_supF_next").query("alpha == 0.05")
    pvalues = np.array([laws.sup_f_next(r.q, r.l, r.trim).sf(r.cv) for r in rows.itertuples()])
    single, nominal = 1 - (1 - pvalues) ** (1 / (rows.l + 1)), 1 - 0.95 ** (1 / (rows.l + 1))
    assert (abs(single - nominal) < 4 * np.sqrt(nominal * (1 - nominal) / 10_000)).all()
    few = rows.query("l <= 3")
    ours = [laws.sup_f_next(row.q, row.l, row.trim).isf(0.05) for row in few.itertuples()]
    np.testing.assert_allclose(ours, few.cv, rtol=0.03)


@pytest.mark.parametrize(
    ("dimensions", "printed"),
    [
        ((1, 0), [0.3473, 0.4614, 0.7435]),  # the paper transposes two digits: 0.4641
        ((10, 0), [2.2950, 2.5333, 3.0348]),
        ((0, 1), [1.1958, 1.6557, 2.7875]),
        ((0, 10), [7.4417, 8.3840, 10.3738]),
    ],
)
def test_sowell_1996_table_2(dimensions, printed):
    np.testing.assert_allclose(laws.sowell_l(*dimensions).isf(LEVELS), printed, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("dimensions", "printed"),
    [
        ((1, 0), np.log([1.2129, 1.2998, 1.5416])),  # the bridge's columns are in levels
        ((10, 0), np.log([4.0225, 4.8368, 7.0989])),
        ((0, 1), [0.7374, 1.0783, 2.0330]),
        ((0, 10), [6.1171, 7.1100, 9.2913]),
    ],
)
def test_sowell_1996_table_1(dimensions, printed):
    error = np.sqrt(LEVELS * (1 - LEVELS) * (1 / 40_000 + 1 / 200_000))
    assert (abs(laws.sowell_log_e(*dimensions).sf(printed) - LEVELS) < 3.5 * error).all()
