"""The thesis's procedure, and dating by other statistics."""

import numpy as np
import pytest

from sklearn_breaks import BreakDetector, distributions, stability_test
from sklearn_breaks.datasets import make_iv_breaks
from tests.detectors.helpers import iv_arrays, iv_model, literal_difference

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")


def literal_binary(X, y, statistic, offset=0):
    n = len(y)
    size = max(int(0.15 * n), 6)
    if n < 2 * size:
        return []
    value = stability_test(
        iv_model(), X, y, statistic=statistic, trim=min((size + 1e-6) / n, 0.5)
    ).statistic
    law = distributions.sup_wald(2, 0.15) if n > 2 * size else distributions.chi2(2)
    if value <= law.isf(0.05):
        return []
    k = max(
        range(size, n - size + 1), key=lambda k: literal_difference(*iv_arrays(X), y, (0, k, n))
    )
    before = literal_binary(X[:k], y[:k], statistic, offset)
    return [*before, offset + k, *literal_binary(X[k:], y[k:], statistic, offset + k)]


@pytest.mark.parametrize("statistic", ["wald", "lm", "lr", "lr-restricted"])
def test_is_the_literal_recursion(statistic):
    for seed in range(3):
        X, y, _ = make_iv_breaks("two-unequal", 200, random_state=seed)
        detector = BreakDetector(iv_model(), search="binary", statistic=statistic).fit(X, y)
        assert list(detector.breakpoints_) == literal_binary(X, y, statistic)
        assert (detector.pvalues_ < 0.05).all()


@pytest.mark.parametrize("dating", ["wald", "lm"])
def test_dates_at_the_peak_of_another_statistic(dating):
    differs = []
    for seed in range(8):
        X, y, _ = make_iv_breaks("one-break", 140, break_scale=0.25, random_state=seed)
        found, default = (
            BreakDetector(iv_model(), n_breaks=1, dating=name).fit(X, y).breakpoints_[0]
            for name in (dating, "difference")
        )
        assert found == stability_test(iv_model(), X, y, statistic=dating).breakpoint
        differs.append(found != default)
    assert np.any(differs)
