"""What `transform` hands on."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.dummy import DummyRegressor

from sklearn_breaks import BreakDetector
from sklearn_breaks._detectors.encoding import Encoder

N = 120
RNG = np.random.default_rng(0)
Y = 9 * (np.arange(N) >= 70) + RNG.normal(size=N)
X = pd.DataFrame(
    {
        "size": RNG.normal(size=N).astype("float32"),
        "count": RNG.poisson(3, N),
        "is_open": RNG.uniform(size=N) < 0.5,
        "shop": pd.Categorical(RNG.choice(["p", "q"], N)),
    }
)


@pytest.mark.parametrize("encode", ["ordinal", "onehot", "interact"])
def test_a_frame_keeps_its_dtypes_and_the_default_is_still_an_array(encode):
    detector = BreakDetector(DummyRegressor(), encode=encode)
    array = detector.fit_transform(X, Y)
    assert isinstance(array, np.ndarray)
    frame = clone(detector.set_output(transform="pandas")).fit_transform(X, Y)
    kept = ["shop"] if encode == "interact" else list(X)
    pd.testing.assert_frame_equal(frame[kept], X[kept])
    assert (frame.drop(columns=kept).dtypes == "float64").all()
    assert (frame.to_numpy() == array).all()


def test_polars_keeps_its_dtypes():
    pl = pytest.importorskip("polars")
    given = pl.DataFrame(X.to_dict("list"), schema_overrides={"shop": pl.Categorical})
    detector = BreakDetector(DummyRegressor(), encode="ordinal").set_output(transform="polars")
    assert detector.fit_transform(given, Y).schema == {**given.schema, "regime": pl.Float64}
    assert detector.fit_transform(X, Y)["shop"].to_list() == X["shop"].tolist()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_only_the_expanded_columns_are_split(form):
    encoder = Encoder("interact", 2, np.array([True, False, True]), intercept_changes=True)
    encoded = encoder(form([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]), np.array([0, 1]))
    expected = [[1, 3, 0, 0, 2, 1, 0], [0, 0, 4, 6, 5, 0, 1]]
    np.testing.assert_array_equal(sparse.csr_array(encoded).toarray(), expected)


def test_a_result_too_large_for_memory_is_refused():
    encoder = Encoder("interact", 10**6, np.ones(100, dtype=bool), intercept_changes=True)
    values = np.broadcast_to(1.0, (10**5, 100))
    with pytest.raises(ValueError, match=r"1000000 regimes .* Use encode='ordinal'"):
        encoder(values, np.arange(10**5))
