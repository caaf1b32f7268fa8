"""Small dense linear algebra that survives badly scaled and rank-deficient data."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

# Relative rounding error allowed for data that were stored, not approximated.
EXACT_PRECISION = 1e-14
# From this many pivots on, LAPACK on each matrix beats vector operations on each entry.
_LAPACK_PIVOTS = 16
# Past this factor on rounding errors, a large offset or a near duplicate needs Gram-Schmidt.
_MAX_AMPLIFICATION = 1e3


class Basis(NamedTuple):
    """Orthogonal series of unit mean square that span some input series."""

    vectors: Array  # (rank, n); equals weights.T @ inputs
    weights: Array  # (n_inputs, rank)
    coordinates: Array  # (rank, n_inputs); inputs equal coordinates.T @ vectors
    kept: Array  # (n_inputs,); False where an input depends on earlier ones


def orthonormalize(
    series: Array | list[Array], precision: float = EXACT_PRECISION, floor: float = 0.0
) -> Basis:
    """Run Gram-Schmidt over series of shape (n_inputs, n) in order, skipping the dependent ones.

    A series is dependent when what is left of it could be rounding error of the terms that
    cancelled. That keeps a trend in Unix seconds and drops an exact duplicate in any units.
    Series already standardised can also be given a `floor` below which they count as zero.
    """
    size, n = series.shape if isinstance(series, np.ndarray) else (len(series), len(series[0]))
    if 2 < size < n and (basis := _by_cholesky(series, precision, floor)):
        return basis
    if size == 1 and 2 * floor < (norm := np.sqrt(series[0] @ series[0] / n)) < np.inf:
        scale = np.array([[norm]])
        return Basis(series[0][None] / norm, 1 / scale, scale, np.array([True]))
    vectors = np.empty((size, n))
    weights = np.zeros((size, size))
    coordinates = np.zeros((size, size))
    magnitudes = np.zeros(size)
    kept = np.zeros(size, dtype=bool)
    rank = 0
    for index, values in enumerate(series):
        magnitudes[index] = np.sqrt(values @ values / n)
        remainder = vectors[rank]
        remainder[:] = values
        found = coordinates[:rank, index]
        if rank:
            # The first vector goes alone: when it is the intercept, a large offset then
            # cancels without leaving rounding noise behind.
            found[0] = vectors[0] @ remainder / n
            remainder -= found[0] * vectors[0]
            for _ in range(2):
                overlap = vectors[:rank] @ remainder / n
                remainder -= overlap @ vectors[:rank]
                found += overlap
        combination = -(weights[:, :rank] @ found)
        combination[index] = 1.0
        norm = np.sqrt(remainder @ remainder / n)
        if rank < n and norm > floor + precision * (np.abs(combination) @ magnitudes):
            remainder /= norm
            weights[:, rank] = combination / norm
            coordinates[rank, index] = norm
            kept[index] = True
            rank += 1
    return Basis(vectors[:rank], weights[:, :rank], coordinates[:rank], kept)


def _by_cholesky(series: Array | list[Array], precision: float, floor: float) -> Basis | None:
    """Do the work of `orthonormalize` in matrix products, if the series are well conditioned."""
    data = np.asarray(series, dtype=float)
    size, n = data.shape
    products = data @ data.T / n
    sizes = np.sqrt(products.diagonal())
    if np.abs(products - np.eye(size)).max() < 1e-13:
        return Basis(data.copy(), np.eye(size), np.eye(size), np.ones(size, dtype=bool))
    coordinates, failed = lapack.dpotrf(products)
    if failed:
        return None
    weights = lapack.dtrtri(coordinates)[0]
    amplification = sizes @ np.abs(weights)
    noise = floor * weights.diagonal() + precision * amplification
    if not (amplification.max() < _MAX_AMPLIFICATION and noise.max() < 1e-2):
        return None
    vectors = weights.T @ data
    if amplification.max() > 10:  # squaring the series lost digits, which a second pass restores
        correction = lapack.dpotrf(vectors @ vectors.T / n)[0]
        inverse = lapack.dtrtri(correction)[0]
        vectors = inverse.T @ vectors
        weights = weights @ inverse
        coordinates = correction @ coordinates
    return Basis(vectors, weights, coordinates, np.ones(size, dtype=bool))


def psd_inverse(matrices: Array, rtol: float = 1e-10) -> tuple[Array, Array]:
    """Return the pseudo-inverses (..., m, m) and ranks (...) of positive semi-definite matrices.

    Eigenvalues below `rtol` times the largest diagonal entry count as zero, so the matrices must
    be in standardised coordinates. A matrix that is not finite gives NaN.
    """
    size = matrices.shape[-1]
    if size == 1 and all(0 < each < np.inf for each in matrices.ravel().tolist()):
        return 1 / matrices, np.ones(matrices.shape[:-2], dtype=int)
    if matrices.size == size**2 > 0:  # one matrix: NumPy's wrappers would cost more than the work
        matrix = matrices.reshape(size, size)
        factor, inverse, failed = lapack.dposv(matrix, np.eye(size), lower=True)
        if not failed and factor.diagonal().min() ** 2 > rtol * matrix.diagonal().max():
            return inverse.reshape(matrices.shape), np.full(matrices.shape[:-2], size)
    largest = matrices.diagonal(0, -2, -1).max(-1, keepdims=True, initial=0.0)
    try:
        pivots = np.linalg.cholesky(matrices).diagonal(0, -2, -1) ** 2
        if (pivots > rtol * largest).all():
            return np.linalg.inv(matrices), np.full(matrices.shape[:-2], size)
    except np.linalg.LinAlgError:
        pass
    finite = np.isfinite(matrices).all((-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, matrices, 0.0))
    present = values > rtol * largest
    scaled = vectors * (present / np.where(present, values, 1.0))[..., None, :]
    return np.where(finite, scaled @ vectors.mT, np.nan), present.sum(-1)


def quadratic_form(vectors: Array, matrices: Array) -> Array:
    """Return v' A v for stacks of vectors and matrices."""
    return np.einsum("...i,...ij,...j->...", vectors, matrices, vectors)


def apply(matrices: Array, vectors: Array) -> Array:
    """Return A v for stacks of matrices and vectors."""
    return (matrices @ vectors[..., None])[..., 0]


def empty_systems(n_rows: int, n_columns: int, count: int) -> Array:
    """Return a stack (n_rows, n_columns, count), in the quickest layout to `eliminate`."""
    if n_columns < _LAPACK_PIVOTS:
        return np.empty((n_rows, n_columns, count))
    return np.empty((count, n_rows, n_columns)).transpose(1, 2, 0)


def take_systems(stack: Array, indices: Array) -> Array:
    """Return some of the systems in a stack from `empty_systems`, in the same layout."""
    return stack.take(indices, axis=-1) if stack.flags.c_contiguous else stack[..., indices]


def eliminate(stack: Array, n_pivots: int, tol: float) -> Array:
    """Eliminate the leading variables of many symmetric systems at once, in place.

    `stack` has shape (m, m, ...): each entry is a vector over systems, which for small
    systems is far quicker than solving them one by one. Only the lower triangle is read and
    written. Afterwards the trailing block holds the Schur complement, and column j times
    the root of the j-th returned reciprocal pivot is column j of the Cholesky factor.
    A pivot below `tol` marks a dependent variable, which is skipped: its reciprocal is zero.
    """
    if n_pivots >= _LAPACK_PIVOTS:
        found = _eliminate_with_lapack(stack, n_pivots, tol)
        if found is not None:
            return found
    reciprocals = np.empty((n_pivots, *stack.shape[2:]))
    for j in range(len(stack) if n_pivots else 0):
        # Each column takes all its updates in one fused call, from the columns before it.
        done = min(j, n_pivots)
        if done:
            factors = stack[j, :done] * reciprocals[:done]
            stack[j:, j] -= np.einsum("ik...,k...->i...", stack[j:, :done], factors)
        if j >= n_pivots:
            continue
        pivot = stack[j, j]
        if pivot.min() > tol:
            np.divide(1.0, pivot, out=reciprocals[j])
        else:
            np.divide(pivot > tol, np.maximum(pivot, tol), out=reciprocals[j])
    return reciprocals


def _eliminate_with_lapack(stack: Array, n_pivots: int, tol: float) -> Array | None:
    """Do the work of `eliminate`, unless some system is rank-deficient."""
    matrices = np.moveaxis(stack, (0, 1), (-2, -1)).copy()
    trailing = np.arange(n_pivots, len(stack))
    matrices[..., trailing, trailing] = 1e200  # the trailing block need not be definite
    for matrix in matrices.reshape(-1, len(stack), len(stack)):
        if lapack.dpotrf(matrix.T, clean=False, overwrite_a=True)[1]:
            return None
    factor = matrices[..., :n_pivots]
    roots = factor.diagonal(0, -2, -1)
    if (roots**2 <= tol).any():
        return None
    below = factor[..., n_pivots:, :]
    stack[n_pivots:, n_pivots:] -= np.moveaxis(below @ below.mT, (-2, -1), (0, 1))
    stack[n_pivots:, :n_pivots] = np.moveaxis(below * roots[..., None, :], (-2, -1), (0, 1))
    return np.moveaxis(roots**-2.0, -1, 0)


def times_transpose(left: Array, right: Array) -> Array:
    """Return A B' for stacks laid out as in `eliminate`, with one axis of systems."""
    if len(left) < _LAPACK_PIVOTS:
        return np.einsum("ijb,kjb->ikb", left, right)
    first, second = (np.ascontiguousarray(np.moveaxis(a, -1, 0)) for a in (left, right))
    return np.moveaxis(first @ second.mT, 0, -1)


def prefix_sums(values: Array) -> Array:
    """Return the sums of the first 0, 1, ... n entries along the last axis."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    values.cumsum(-1, out=sums[..., 1:])
    return sums


def autocorrelation(series: Array) -> Array:
    """Return the lag-one correlation about zero of series whose last axis is time."""
    return np.vecdot(series[..., 1:], series[..., :-1]) / (np.vecdot(series, series) + TINY)


def mean_shift_gains(series: Array, splits: Array) -> Array:
    """Return the squares that a step in the mean at each split explains, of series (k, n)."""
    n = series.shape[1]
    sums = prefix_sums(series - series.mean(1, keepdims=True))[:, splits]
    return (sums**2).sum(0) / (splits * (1 - splits / n))


def sizes_of(series: Array) -> Array:
    """Return the root mean squares along the last axis, which is kept. None is quite zero."""
    return np.sqrt(np.vecdot(series, series)[..., None] / series.shape[-1]) + TINY


def clear_autocorrelation(series: Array) -> Array:
    """Return `autocorrelation` less its standard error, which allows for heteroskedasticity."""
    pairs = series[..., 1:] * series[..., :-1]
    return (pairs.sum(-1) - np.sqrt(np.vecdot(pairs, pairs))) / (np.vecdot(series, series) + TINY)
