import joblib
import numpy as np
import pytest
from scipy import signal, stats

from sklearn_breaks import GMM, GMMRegressor, stability_test
from tests.stability.literal import iv_sample, with_ones

MODEL = GMMRegressor(endog=[0], instruments=[1, 2])


def test_bootstrap_repairs_a_statistic_that_assumes_independent_equal_errors():
    found = []
    for seed in range(80):
        x, e = np.random.default_rng(seed).standard_normal((2, 300))
        data = x[:, None], signal.lfilter([1], [1, -0.4], e) * np.abs(x)
        options = {"statistic": "wald", "random_state": seed}
        found.append(
            [
                stability_test(GMMRegressor(cov="homoskedastic"), *data, n_bootstrap=n, **options)
                for n in (0, 9)
            ]
        )
    limit, bootstrap = (sum(each[i].pvalue < 0.21 for each in found) for i in (0, 1))
    assert limit > 48
    assert stats.binomtest(bootstrap, 80, 0.2).pvalue > 0.001
    # With nine draws the p-value is uniform on 0.1 to 1, and its mean has a standard error of 0.03.
    assert np.mean([each[1].pvalue for each in found]) == pytest.approx(0.55, abs=0.1)


@pytest.mark.parametrize(
    ("hypothesis", "statistic"), [("parameters", "auto"), ("overidentifying", "wald")]
)
def test_draws_follow_the_limit_law_in_a_large_sample(hypothesis, statistic):
    X, y = iv_sample(n=1000, shift=0.0)
    options = {"hypothesis": hypothesis, "statistic": statistic, "functional": "ave"}
    limit = stability_test(MODEL, X, y, **options)
    drawn = stability_test(MODEL, X, y, n_bootstrap=149, random_state=0, **options)
    assert drawn.statistic == limit.statistic
    assert drawn.critical_value(0.5) == pytest.approx(limit.critical_value(0.5), rel=0.3)


@pytest.mark.parametrize("shift", [3.0, 1000.0])
@pytest.mark.parametrize("statistic", ["auto", "wald"])
def test_a_clear_break_beats_every_draw(statistic, shift):
    X, y = iv_sample(n=300, shift=shift)
    result = stability_test(MODEL, X, y, statistic=statistic, n_bootstrap=19, random_state=0)
    assert result.pvalue == 1 / 20
    assert "Bootstrap draws" in result.summary()


def test_draws_depend_on_the_seed_and_not_on_the_workers():
    X, y = iv_sample()

    def quantiles(**options):
        result = stability_test(MODEL, X, y, statistic="lm", n_bootstrap=24, **options)
        return [result.pvalue, *map(result.critical_value, (0.2, 0.5, 0.8))]

    with joblib.parallel_config("threading"):
        assert quantiles(random_state=0, n_jobs=2) == quantiles(random_state=0)
    assert quantiles(random_state=1) != quantiles(random_state=0)


def test_score_bootstrap_of_a_nonlinear_model():
    def moments(theta, X, y):
        return with_ones(X[:, 1:]) * (y - np.exp(theta[0] + theta[1] * X[:, 1]))[:, None]

    X, _ = iv_sample(n=400)
    model, rng = GMM(moments, [0.0, 0.0]), np.random.default_rng(0)
    for shift, rejects in [(0.0, False), (0.6, True)]:
        y = rng.poisson(np.exp(0.3 * X[:, 1] + shift * (np.arange(400) >= 200)))
        result = stability_test(model, X, y, n_bootstrap=49, random_state=0)
        assert (result.pvalue < 0.03) == rejects
        limit = stability_test(model, X, y)
        assert result.critical_value(0.5) == pytest.approx(limit.critical_value(0.5), rel=0.3)
