"""A new kind of model needs only the protocol and an entry in the table."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

from sklearn_breaks import BreakDetector, end_of_sample_test, stability_test
from sklearn_breaks._adapters.kinds import KINDS
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._gmm.estimators.scoring import r2
from sklearn_breaks._gmm.moments import mean_model
from sklearn_breaks._gmm.solvers import GMMMethod


class Level(BaseEstimator):
    """The mean of y, whatever X is."""


@dataclass
class LevelFit:
    estimator: Level
    n_rows: int
    converged = True

    def predict(self, table, rows):
        return np.full(len(table.values[rows]), self.estimator.level_)

    def coefficient_table(self):
        row = {"estimate": self.estimator.level_, "std. error": np.nan, "p-value": np.nan}
        return pd.DataFrame(row, index=["level"])


class LevelKind(ModelKind):
    def bind(self, sample, changing=None):
        return mean_model(sample.y[None], np.array([True]))

    def method(self, model):
        return GMMMethod().tuned(model)

    def changing_columns(self, model, table):
        return np.zeros(len(table.names), dtype=bool), True

    def fit(self, sample):
        estimator = Level()
        estimator.level_ = sample.y.mean()
        return LevelFit(estimator, len(sample))

    def fit_regimes(self, sample, model, edges):
        return [self.fit(sample.take(*span)) for span in pairwise(edges)]

    watch = fitted = None  # only the monitors ask for these

    def score(self, parts, sample_weight=None):
        return r2(parts, sample_weight)


def test_a_new_kind_works_everywhere_once_it_is_in_the_table(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2))
    y = rng.normal(size=200) + 4 * (np.arange(200) >= 120)
    with pytest.raises(TypeError, match="estimator must be"):
        BreakDetector(Level()).fit(X, y)
    monkeypatch.setitem(KINDS, Level, LevelKind)

    detector = BreakDetector(Level()).fit(X, y)
    means = BreakDetector().fit(y)
    assert list(detector.breakpoints_) == [120]
    assert detector.score(X, y) == pytest.approx(means.score(y))
    assert "level" in detector.summary()
    assert list(detector.get_feature_names_out()) == ["x0", "x1", "regime0", "regime1"]
    assert stability_test(Level(), X, y).statistic == stability_test(None, y).statistic
    assert end_of_sample_test(Level(), X[:122], y[:122], window=2).alarm
