"""What every null law promises."""

import dataclasses
import pickle

import numpy as np
import pytest

from sklearn_breaks import distributions as laws
from sklearn_breaks.distributions import _simulated

POSITIVE_LAWS = [
    laws.chi2(1),
    laws.chi2(500),
    laws.sup_wald(1),
    laws.sup_wald(300, 1e-5),
    laws.sup_wald(2, 0.49999),
    laws.sup_wald(3, (0.01, 0.4), n_samples=25),
    laws.sup_wald(40, 1e-5, n_samples=100_000),
    laws.sup_wald(2, extra_df=2, n_samples=80),
    laws.ave_wald(1),
    laws.ave_wald(200, 1e-5, extra_df=3),
    laws.exp_wald(2, extra_df=1),
    laws.exp_wald(2, 0.5),
    laws.sowell_l(1),
    laws.sowell_l(3, 2),
    laws.sowell_log_e(1),
    laws.implied_sum(2),
    laws.implied_sum(2, functional="exp"),
    laws.sup_f(1, 3),
    laws.ud_max(1, 5),
    laws.wd_max(1, 5),
    laws.sup_f_next(2, 3),
]
LAWS = [*POSITIVE_LAWS, laws.break_date(), laws.break_date(0.01, 3)]


@pytest.mark.parametrize("law", LAWS, ids=repr)
class TestEveryLaw:
    def test_scalars_give_floats_and_arrays_keep_their_shape(self, law):
        points = np.array([[0.1, 0.2], [0.5, 0.9]])
        for method in (law.sf, law.logsf, law.cdf, law.isf, law.ppf):
            assert type(method(0.2)) is float
            assert method(points).shape == (2, 2)
            assert method(points)[0, 1] == pytest.approx(method(0.2), rel=1e-8, abs=1e-12)
            assert method([]).shape == (0,)

    def test_quantiles_invert_the_tail(self, law):
        levels = np.array([0.99, 0.5, 0.05, 1e-4, 1e-30])
        np.testing.assert_allclose(law.sf(law.isf(levels)), levels, rtol=1e-6)
        assert law.cdf(law.ppf(0.3)) == pytest.approx(0.3)
        assert law.isf(0) == law.ppf(1) == np.inf

    def test_log_tail_is_finite_and_falls(self, law):
        near = law.logsf(np.geomspace(1e-6, 1e3, 400))
        far = law.logsf(np.geomspace(law.isf(0.4), 1e300, 200))
        assert near[0] <= 0
        assert (np.diff(near) <= 0).all()
        assert (np.diff(far) < 0).all()
        assert np.isfinite(law.logsf(np.finfo(float).max))
        assert law.sf([-np.inf, np.inf]).tolist() == [1, 0]

    def test_is_a_frozen_picklable_value(self, law):
        copy = pickle.loads(pickle.dumps(law))
        assert isinstance(copy, laws.NullLaw)
        assert copy == law
        assert hash(copy) == hash(law)
        with pytest.raises(dataclasses.FrozenInstanceError):
            law.df = 3


@pytest.mark.parametrize("law", POSITIVE_LAWS, ids=repr)
def test_positive_laws_start_at_zero(law):
    assert law.sf([-1, 0, 5e-324]).tolist() == [1, 1, 1]
    assert law.isf(1) == 0


def test_a_simulated_law_is_the_same_when_simulated_again():
    law = laws.exp_wald(1, 0.45)
    cached, fresh = law._knots(), _simulated.SimulatedLaw._knots.__wrapped__(law)
    np.testing.assert_array_equal(cached, fresh)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: laws.chi2(0), ValueError, "df must be"),
        (lambda: laws.chi2(1.5), ValueError, "df must be"),
        (lambda: laws.sup_wald(1, 15), ValueError, "trim must be"),
        (lambda: laws.sup_wald(1, 0), ValueError, "trim must be"),
        (lambda: laws.sup_wald(1, np.nan), ValueError, "trim must be"),
        (lambda: laws.ave_wald(1, (0.8, 0.2)), ValueError, "trim must be"),
        (lambda: laws.exp_wald(1, "0.15"), ValueError, "trim must be"),
        (lambda: laws.sup_wald(1, n_samples=1), ValueError, "n_samples must be"),
        (lambda: laws.sup_wald(1, extra_df=-1), ValueError, "extra_df must be"),
        (lambda: laws.sowell_l(0), ValueError, "both 0"),
        (lambda: laws.implied_sum(1, functional="max"), ValueError, "functional must be"),
        (lambda: laws.sup_f(1, 6), ValueError, "room for 5"),
        (lambda: laws.ud_max(1, 2, (0.1, 0.7)), ValueError, "asymmetric"),
        (lambda: laws.wd_max(1, 2, alpha=5), ValueError, "alpha must"),
        (lambda: laws.break_date(0), ValueError, "xi must be"),
        (lambda: laws.break_date(1, np.nan), ValueError, "phi must be"),
        (lambda: laws.chi2(1).sf([1, np.nan]), ValueError, "NaN"),
        (lambda: laws.chi2(1).sf(None), TypeError, "real number"),
        (lambda: laws.chi2(1).isf(5), ValueError, "alpha must"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
