"""The fast routes of the linear algebra against NumPy's plain ones."""

import numpy as np
import pytest

from sklearn_breaks._utils.linalg import eliminate, orthonormalize, psd_inverse

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("n", [50, 5000])
@pytest.mark.parametrize("duplicate", [False, True])
def test_orthonormalize_keeps_a_trend_in_unix_time(n, duplicate):
    t, noise = np.arange(n) * 1.0, RNG.normal(size=n)
    series = np.array([np.ones(n), 1.7e9 + t, 1e-9 * noise, *[3 * t - 1] * duplicate])
    basis = orthonormalize(series)
    q, r = np.linalg.qr(np.column_stack([np.ones(n), t, noise]))
    assert list(basis.kept) == [True] * 3 + [False] * duplicate
    np.testing.assert_allclose(basis.vectors, (q * np.sign(r.diagonal())).T * n**0.5, atol=1e-12)
    np.testing.assert_allclose(basis.coordinates.T @ basis.vectors, series, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(basis.weights.T @ series, basis.vectors, atol=1e-6)


@pytest.mark.parametrize("batch", [(), (1,), (4,)])
@pytest.mark.parametrize("rank", [2, 3])
def test_psd_inverse(batch, rank):
    roots = RNG.normal(size=(*batch, 3, rank))
    inverse, found = psd_inverse(roots @ roots.mT)
    np.testing.assert_allclose(inverse, np.linalg.pinv(roots @ roots.mT, 1e-10), rtol=1e-7)
    assert np.all(found == rank)
    assert np.isnan(psd_inverse(roots @ roots.mT * np.nan)[0]).all()


@pytest.mark.parametrize(("size", "n_systems"), [(4, 5), (4, 600), (18, 5)])
@pytest.mark.parametrize("deficient", [False, True])
def test_eliminate_leaves_the_schur_complement(size, n_systems, deficient):
    roots = RNG.normal(size=(n_systems, size, 2 * size))
    if deficient:
        roots[0, 1] = 2 * roots[0, 0]
    matrices = roots @ roots.mT
    lead, below = matrices[:, :-2, :-2], matrices[:, -2:, :-2]
    expected = matrices[:, -2:, -2:] - below @ np.linalg.pinv(lead, 1e-12) @ below.mT
    stack = np.moveaxis(matrices, 0, -1).copy()
    reciprocals = eliminate(stack, size - 2, 1e-10)
    np.testing.assert_allclose(np.tril(np.moveaxis(stack[-2:, -2:], -1, 0)), np.tril(expected))
    assert np.sum(reciprocals == 0) == deficient
