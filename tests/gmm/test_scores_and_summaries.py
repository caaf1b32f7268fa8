import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_breaks import GEL, GMM, GELRegressor, GMMRegressor
from sklearn_breaks.metrics import moment_scorer
from tests.gmm.problems import BUILDERS, ROLES, linear_moments, linear_sample

X, y = linear_sample()
NEW = linear_sample(80, seed=1)


@pytest.mark.parametrize("name", BUILDERS)
def test_score_is_the_held_out_criterion(name):
    found = BUILDERS[name]().fit(X, y)
    g = linear_moments(found.params_, X.to_numpy(), y.to_numpy())
    mean = linear_moments(found.params_, *(part.to_numpy() for part in NEW)).mean(0)
    expected = -mean @ np.linalg.solve(g.T @ g / len(g), mean)
    assert moment_scorer(found, *NEW) == pytest.approx(expected)
    if isinstance(found, GMM | GEL):
        assert found.score(*NEW) == pytest.approx(expected)


def test_score_through_a_pipeline_and_a_search():
    expected = moment_scorer(GMMRegressor(**ROLES).fit(X, y), *NEW)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), GMMRegressor(**ROLES))
    search = GridSearchCV(pipeline, {"gmmregressor__method": ["two-step"]}, scoring=moment_scorer)
    assert moment_scorer(pipeline.fit(X, y), *NEW) == pytest.approx(expected)
    assert moment_scorer(search.fit(X, y), *NEW) == pytest.approx(expected)
    assert search.score(*NEW) == pytest.approx(expected)


def test_search_by_moments_prefers_the_consistent_fit_and_r2_does_not():
    data = linear_sample(3000)
    grid = {"endog": [None, ["x"]]}
    model = GMMRegressor(instruments=ROLES["instruments"])
    assert GridSearchCV(model, grid, scoring=moment_scorer).fit(*data).best_params_["endog"]
    assert GridSearchCV(model, grid).fit(*data).best_params_["endog"] is None


def test_scorer_refuses_what_it_cannot_score():
    with pytest.raises(TypeError, match="Ridge has no moment conditions"):
        moment_scorer(Ridge().fit(X, y), X, y)
    with pytest.raises(ValueError, match="Pass the columns used in fit"):
        moment_scorer(GMMRegressor(**ROLES).fit(X, y), X.iloc[:, ::-1], y)


def test_summary_holds_the_fitted_figures():
    found = GELRegressor(**ROLES, smoothing="parzen").fit(X, y)
    summary = found.summary()
    row = summary.tables["Parameters"].loc["x"]
    assert row["estimate"] == found.coef_[1]
    assert row["97.5%"] - row["2.5%"] == pytest.approx(2 * 1.959964 * found.std_errors_[2])
    assert list(summary.tables["Overidentifying restrictions"].index) == ["LR", "LM", "J"]
    for text in (
        f"{found.coef_[1]:.5g}",
        f"parzen, bandwidth {found.bandwidth_:.3g}",
        "First stage",
    ):
        assert text in repr(summary)
        assert text in summary._repr_html_()


@pytest.mark.parametrize("name", ["GMMRegressor", "GELRegressor", "GMM", "GEL"])
def test_names_stay_text(name):
    hostile = "<script>alert('$x$')</script>"
    estimator = BUILDERS[name]()
    if "Regressor" in name:
        estimator.set_params(endog=[hostile])
    else:
        estimator.set_params(theta0={"a": 0, "b": 0, hostile: 0})
    summary = estimator.fit(X.rename(columns={"x": hostile}), y).summary()
    assert hostile in repr(summary)
    assert "<script>" not in summary._repr_html_()
    assert "&lt;script&gt;" in summary._repr_html_()
