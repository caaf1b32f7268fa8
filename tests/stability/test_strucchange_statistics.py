import json
from pathlib import Path

import numpy as np
import pytest

from sklearn_breaks import GMMRegressor, sowell_test, stability_test

FIGURES = json.loads((Path(__file__).parent / "reference" / "strucchange.json").read_text())
t = np.arange(1, 101)
x, w = np.sin(t**2), np.cos(t**3 % 101)
y = 1 + x - w + 0.4 * (t > 60) + np.sin(t**3 % 103) * (1 + 0.5 * x**2)
DESIGNS = {"regression": np.column_stack([x, w]), "trend": t[:, None]}


@pytest.mark.parametrize("functional", ["sup", "ave", "exp"])
@pytest.mark.parametrize("design", DESIGNS)
def test_wald_is_fstats(design, functional):
    estimator = GMMRegressor(cov="homoskedastic")
    result = stability_test(estimator, DESIGNS[design], y, statistic="wald", functional=functional)
    np.testing.assert_allclose(result.path, FIGURES[design]["path"], rtol=1e-8)
    assert result.statistic == pytest.approx(FIGURES[design][functional], rel=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
def test_lm_and_sowell_are_gefp(design):
    figures = FIGURES[design]
    result = stability_test(GMMRegressor(), DESIGNS[design], y, statistic="lm")
    share = result.candidates / 100
    expected = np.array(figures["squared_process"])[result.candidates - 1] / (share * (1 - share))
    np.testing.assert_allclose(result.path, expected, rtol=1e-8)
    assert result.statistic == pytest.approx(figures["sup_lm"], rel=1e-8)
    nyblom = sowell_test(GMMRegressor(), DESIGNS[design], y)
    assert nyblom.statistic == pytest.approx(figures["nyblom"], rel=1e-8)
