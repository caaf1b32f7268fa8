import numpy as np
import pytest
from numpy.linalg import solve
from scipy import stats

from sklearn_breaks import (
    GEL,
    GMM,
    HAC,
    GELRegressor,
    GMMRegressor,
    distributions,
    sowell_test,
    stability_test,
)
from tests.stability import literal

X, y = literal.iv_sample(n=240)
x, z = literal.with_ones(X[:, :1]), literal.with_ones(X[:, 1:])
IV = {"endog": [0], "instruments": [1, 2]}
SPLIT = 117
CHANGING = pytest.mark.parametrize(("changing", "indices"), [(None, [0, 1]), ([0], [1])])


def assert_matches(estimator, expected, changing, n_changing, rel):
    for name in ("wald", "lm", "lr"):
        expected["all", name] = expected["parameters", name] + expected["overidentifying", name]
    dfs = {"parameters": n_changing, "overidentifying": 4 - n_changing, "all": 4}
    for (hypothesis, statistic), value in expected.items():
        options = {"hypothesis": hypothesis, "statistic": statistic, "changing": changing}
        known = stability_test(estimator, X, y, at=SPLIT, **options)
        assert known.statistic == pytest.approx(value, rel=rel), options
        if (hypothesis, statistic) != ("all", "implied"):
            assert known.df == dfs[hypothesis]
            assert known.pvalue == pytest.approx(stats.chi2(known.df).sf(known.statistic))
        path = stability_test(estimator, X, y, trim=0.48, **options).path
        assert path[SPLIT] == pytest.approx(value, rel=rel), options


@CHANGING
@pytest.mark.parametrize("bandwidth", [1.0, 2.5])
def test_gmm(bandwidth, changing, indices):
    estimator = GMMRegressor(cov="robust" if bandwidth == 1 else HAC(bandwidth=bandwidth), **IV)
    expected = literal.gmm_statistics(x, z, y, SPLIT, indices, bandwidth)
    assert_matches(estimator, expected, changing, len(indices), 1e-8)


@CHANGING
@pytest.mark.parametrize(("divergence", "half_width"), [("el", 0), ("el", 1), ("et", 0), ("et", 2)])
def test_gel(divergence, half_width, changing, indices):
    smoothing = {"smoothing": "truncated", "bandwidth": half_width} if half_width else {}
    estimator = GELRegressor(divergence=divergence, **smoothing, **IV)
    expected = literal.gel_statistics(x, z, y, SPLIT, indices, divergence, half_width)
    assert_matches(estimator, expected, changing, len(indices), 1e-4)


@pytest.mark.parametrize("statistic", ["wald", "lm", "lr", "lr-restricted", "implied"])
@pytest.mark.parametrize("endog", [False, True])
def test_exactly_identified_gmm(statistic, endog):
    estimator = GMMRegressor(endog=[0], instruments=[1]) if endog else GMMRegressor()
    expected = literal.gmm_statistics(x, z[:, :2] if endog else x, y, SPLIT, [0, 1], 1.0)
    result = stability_test(estimator, X[:, : 1 + endog], y, statistic=statistic, at=SPLIT)
    assert result.statistic == pytest.approx(expected["parameters", statistic], rel=1e-8)


@pytest.mark.parametrize(("hypothesis", "extra_df"), [("parameters", 0), ("all", 1)])
def test_functionals_and_their_laws(hypothesis, extra_df):
    df = 2 + extra_df
    options = {"hypothesis": hypothesis, "statistic": "wald", "trim": 0.2}
    sup, ave, exp = (
        stability_test(GMMRegressor(**IV), X, y, functional=name, **options)
        for name in ("sup", "ave", "exp")
    )
    assert list(sup.candidates) == list(range(48, 193))
    assert (sup.statistic, sup.breakpoint) == (sup.path.max(), sup.path.idxmax())
    assert ave.statistic == pytest.approx(sup.path.mean())
    assert exp.statistic == pytest.approx(np.log(np.exp(sup.path / 2).mean()))
    laws = [
        distributions.sup_wald(df, 0.2, n_samples=240, extra_df=extra_df),
        distributions.ave_wald(df, 0.2, extra_df=extra_df),
        distributions.exp_wald(df, 0.2, extra_df=extra_df),
    ]
    for result, law in zip((sup, ave, exp), laws, strict=True):
        assert result.pvalue == pytest.approx(law.sf(result.statistic))


@pytest.mark.parametrize("bandwidth", [1.0, 2.5])
def test_sowell(bandwidth):
    """Equations (7)-(13); iterating makes the weight the inverse variance at the estimate."""
    estimator = GMMRegressor(method="iterated", cov=HAC(bandwidth=bandwidth), **IV)
    g = z * (y - x @ estimator.fit(X, y).params_)[:, None]
    weight, sums = np.linalg.inv(g.T @ literal.bartlett(len(g), bandwidth) @ g), g.cumsum(0)
    scores = x.T @ z @ weight
    identifying = scores.T @ solve(scores @ z.T @ x, scores)
    forms = {"parameters": identifying, "overidentifying": weight - identifying, "all": weight}
    for (hypothesis, form), dims in zip(forms.items(), [(2, 0), (0, 1), (2, 1)], strict=True):
        path = np.einsum("ti,ij,tj->t", sums, form, sums)
        for statistic, value, law in [
            ("L", path.mean(), distributions.sowell_l),
            ("E", np.log(np.exp(path / 2).mean()), distributions.sowell_log_e),
        ]:
            result = sowell_test(estimator, X, y, hypothesis=hypothesis, statistic=statistic)
            assert result.statistic == pytest.approx(value, rel=1e-6)
            assert result.pvalue == pytest.approx(law(*dims).sf(value), rel=1e-4)
            assert result.path[SPLIT] == pytest.approx(path[SPLIT - 1], rel=1e-6)


def curved(theta, X, y):
    """The linear model, with its slope on a log scale."""
    return literal.with_ones(X[:, 1:]) * (y - theta[0] - np.exp(theta[1]) * X[:, 0])[:, None]


@pytest.mark.parametrize(
    ("nonlinear", "linear"),
    [
        (GEL(curved, [0.0, 0.3]), GELRegressor(**IV)),
        (GMM(curved, [0.0, 0.3], method="cue"), GMMRegressor(method="cue", **IV)),
    ],
)
def test_statistics_free_of_the_parametrisation_are_the_linear_models(nonlinear, linear):
    tests = [("parameters", name) for name in ("lr", "lm", "implied")]
    for hypothesis, statistic in [*tests, ("overidentifying", "lr"), ("all", "implied")]:
        options = {"hypothesis": hypothesis, "statistic": statistic, "trim": 0.48}
        found, expected = (stability_test(each, X, y, **options) for each in (nonlinear, linear))
        np.testing.assert_allclose(found.path, expected.path, rtol=1e-3, atol=1e-5)
        assert found.df == expected.df
    found, expected = (sowell_test(each, X, y, hypothesis="all") for each in (nonlinear, linear))
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-4)


def test_nonlinear_wald_is_that_of_two_separate_fits():
    estimator = GMM(curved, [0.0, 0.3], method="iterated")
    fits = [
        (estimator.fit(X[rows], y[rows]).params_, estimator.cov_params_)
        for rows in (slice(SPLIT), slice(SPLIT, None))
    ]
    gap = fits[0][0] - fits[1][0]
    result = stability_test(estimator, X, y, statistic="wald", at=SPLIT)
    assert result.statistic == pytest.approx(gap @ solve(fits[0][1] + fits[1][1], gap), rel=1e-4)
