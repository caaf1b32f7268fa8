import numpy as np
import pytest

from sklearn_breaks.datasets import load_nile, load_us_macro, make_iv_breaks


def test_nile_has_cobbs_means():
    volume = load_nile()["volume"]
    assert volume[:"1898"].mean() == pytest.approx(1097.75)
    assert volume["1899":].mean() == pytest.approx(849.97, abs=0.005)


def test_us_macro_columns_fit_their_definitions():
    data = load_us_macro()
    assert list(map(str, data.index[[0, -1]])) == ["1959Q1", "2009Q3"]
    np.testing.assert_allclose(data["infl"][1:], 400 * np.log(data["cpi"]).diff()[1:], atol=0.02)
    np.testing.assert_allclose(
        data["realint"][1:], (data["tbilrate"] - data["infl"])[1:], atol=0.02
    )


def test_design_has_the_stated_moments():
    X, y, (k,) = make_iv_breaks("separate", 100_000, autocorrelation=0.5, random_state=0)
    rows, total = np.arange(len(y)), X.drop(columns="x").sum(axis=1)
    u = y - np.where(rows < k, 1, -1) * (1 + 0.1 * X["x"])
    v = X["x"] - np.where(rows < 50_000, 1 + 0.8 * total, 0.1 + 0.2 * total)
    assert k == 30_000
    np.testing.assert_allclose(
        np.cov([u, v, X["z1"]]), [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], atol=0.03
    )
    assert (u.autocorr(), X["z4"].autocorr()) == pytest.approx((0.5, 0.5), abs=0.02)


def test_design_options():
    X, y, _ = make_iv_breaks(
        "one-break", 100_000, break_scale=0.5, heteroskedastic=True, random_state=0
    )
    # Half the change takes the coefficients to zero, so the second half is the error itself.
    slope, level = np.polyfit(X["z1"][50_000:] ** 2, y[50_000:] ** 2, 1)
    assert (level, slope) == pytest.approx((0.5, 0.5), abs=0.05)
    assert make_iv_breaks(random_state=1)[1].equals(make_iv_breaks(random_state=1)[1])
    with pytest.raises(ValueError, match="Did you mean 'two-equal'"):
        make_iv_breaks("two_equal")
