"""The scale of the noise, against the scales that made the data."""

import itertools

import numpy as np
import pytest

from sklearn_breaks._noise.scale import fit_scale
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks._utils.partition import cheapest_partition

ROWS = np.arange(1200)


@pytest.mark.parametrize(
    "truth",
    [
        np.where(ROWS < 500, 1.0, 5.0),
        np.where((ROWS >= 300) & (ROWS < 340), 100.0, 1.0),
        np.exp(np.sin(2 * np.pi * ROWS / 24)),
        np.exp(np.sin(2 * np.pi * ROWS / 30.4)),
    ],
    ids=["step", "burst", "cycle", "fractional cycle"],
)
def test_a_varying_scale_is_recovered(truth):
    scale = fit_scale(truth * np.random.default_rng(0).normal(size=len(truth)))
    assert np.std(np.log(scale / truth)) < 0.25


def test_a_constant_scale_is_left_alone_whatever_the_tails():
    rng = np.random.default_rng(0)
    samples = [
        *rng.normal(size=(50, 400)),
        *rng.standard_t(3, size=(50, 400)),
    ]
    assert sum(fit_scale(each) is not None for each in samples) <= 3


@pytest.mark.parametrize("n", [3, 30])
def test_the_precision_of_scaled_noise_is_that_of_its_whitening(n):
    scale = np.random.default_rng(0).uniform(0.5, 3, n)
    whitener = Whitener(np.array([1.0, -0.5, 0.0, 0.0, -0.3]), scale)
    whitening = whitener(np.eye(n)).T
    half = whitener.times_precision(np.eye(n), past_half=True).T
    np.testing.assert_allclose(
        whitener.times_precision(np.eye(n)), whitening.T @ whitening, atol=1e-12
    )
    np.testing.assert_allclose(half + half.T, whitening.T @ whitening, atol=1e-12)
    assert not np.triu(half, 1).any()


def test_the_cheapest_partition_is_that_of_brute_force():
    costs = (
        np.random.default_rng(0).uniform(size=(8, 8))
        * np.abs(np.arange(8) - np.arange(8)[:, None]) ** 1.5
    )
    partitions = [
        (0, *inner, 7) for k in range(7) for inner in itertools.combinations(range(1, 7), k)
    ]
    best = min(partitions, key=lambda p: sum(costs[a, b] + 0.3 for a, b in itertools.pairwise(p)))
    assert tuple(cheapest_partition(costs, 0.3)) == best
