"""Laws of weighted means, against the laws that they generalise and against random walks."""

import pickle

import numpy as np
import pytest
from scipy import special

from sklearn_breaks import distributions
from sklearn_breaks._stability.functional import Functional
from sklearn_breaks.distributions._processes import Term
from sklearn_breaks.distributions._weighted import weighted_mean

N = 100
SPLITS = np.arange(15, 86)
S = SPLITS / N
BUMP = np.exp(-(((S - 0.3) / 0.08) ** 2))


@pytest.fixture(scope="module")
def walks():
    """Two-dimensional Brownian motions at the splits, and at the end."""
    motion = np.random.default_rng(0).standard_normal((20_000, 2, N)).cumsum(-1) / N**0.5
    return motion[..., SPLITS - 1], motion[..., -1:]


def reduce(paths, functional, weights, rate):
    if functional == "sup":
        return paths.max(1)
    if functional == "ave":
        return paths @ weights / weights.sum()
    return special.logsumexp(rate * paths / 2, axis=1, b=weights / weights.sum())


def assert_size(law, draws):
    # The margins are about 3.5 standard errors.
    assert np.mean(draws > law.isf(0.05)) == pytest.approx(0.05, abs=0.006)
    assert np.mean(draws > law.isf(0.01)) == pytest.approx(0.01, abs=0.0025)


def test_equal_weights_give_the_unweighted_laws():
    s = (np.arange(2000) + 0.5) / 2000
    inner = s[300:-300]
    terms = [Term("standardised bridge", 3), Term("constant", 2)]
    law = weighted_mean(terms, inner, np.ones(len(inner)), 0.0)
    assert law.isf(0.05) == pytest.approx(distributions.ave_wald(3, extra_df=2).isf(0.05), 1e-3)
    law = weighted_mean([Term("bridge", 2), Term("motion", 1)], s, np.ones(2000), 0.0)
    assert law.isf(0.05) == pytest.approx(distributions.sowell_l(2, 1).isf(0.05), 1e-3)


def test_one_date_gives_a_chi_square():
    law = weighted_mean([Term("standardised bridge", 3)], np.array([0.4]), np.ones(1), 0.0)
    assert pickle.loads(pickle.dumps(law)).sf(9.0) == pytest.approx(distributions.chi2(3).sf(9.0))


@pytest.mark.parametrize(("functional", "distance"), [("ave", np.inf), ("exp", 1.0)])
def test_bridge(walks, functional, distance):
    motion, end = walks
    paths = ((motion - S * end) ** 2).sum(1) / (S * (1 - S)) + (end**2).sum(1)
    law = Functional(functional, distance, BUMP).law(2, SPLITS, N, extra_df=2)
    assert_size(law, reduce(paths, functional, BUMP, 0.5))


def test_implied_sum(walks):
    motion, end = walks
    paths = ((motion - S * end) * end).sum(1) ** 2
    law = weighted_mean([Term("bridge", 1)], S, BUMP, 0.0, factor_df=2)
    assert_size(law, reduce(paths, "ave", BUMP, 0.0))


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(("functional", "weights"), [("sup", None), ("ave", None), ("ave", BUMP)])
def test_one_side(walks, side, functional, weights):
    motion, end = walks
    paths = ((end - motion) ** 2).sum(1) / (1 - S) if side else (motion**2).sum(1) / S
    law = Functional(functional, weights=weights).one_side_law(side, 2, SPLITS, N)
    assert_size(law, reduce(paths, functional, np.ones(len(S)) if weights is None else weights, 0))
