"""The first-step criterion of an affine model on any segment, from prefix sums.

On a segment the criterion is ``[theta, -1]' N [theta, -1]``. Every dating method works with
these normal matrices N, laid out as `eliminate` takes them.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sklearn_breaks._linalg import eliminate, times_transpose
from sklearn_breaks._moments import AffineModel, LinearModel
from sklearn_breaks._scans.running import RunningSums
from sklearn_breaks._typing import Array

# A pivot this small beside the whole sample's, which is about n, is rounding error.
PIVOT_TOLERANCE = 1e-11


class Criterion:
    """Normal matrices under each segment's 2SLS weight, or one weight without instruments.

    Their parameters are rotated so that the `n_changing` that may break come first.
    """

    def __init__(self, model: LinearModel | AffineModel) -> None:
        self.model, self.n_params = model, model.n_params
        self.tol = PIVOT_TOLERANCE * model.n_rows
        changing, shared = model.split_directions()
        self.n_changing = changing.shape[1]
        self.rotation = np.eye(self.n_params + 1)
        self.rotation[:-1, :-1] = np.hstack([changing, shared])
        # Without excluded instruments or a Jacobian to weight, matrices of segments add up.
        self.is_additive = isinstance(model, LinearModel) and model.is_least_squares
        if isinstance(model, LinearModel):
            endog = model.regressors[model.n_exog :]
            series = np.vstack([model.instruments, endog, model.residual])
            self.sums = RunningSums.of_products(series, series)
            self._picked = np.r_[: model.n_exog, model.n_moments : len(series)]
        else:
            width = (self.n_params + 1) * model.n_moments
            self.sums = RunningSums(model.terms, model.n_rows, width)

    def normal(self, sums: Array, counts: Array | int) -> Array:
        """Turn sums over segments, which may be overwritten, into normal matrices."""
        model = self.model
        if isinstance(model, AffineModel):
            sums[-1] *= -1
            flat = sums.reshape(*sums.shape[:2], -1)
            normal = times_transpose(flat, flat).reshape(len(sums), len(sums), *sums.shape[2:])
            normal /= counts
        elif self.is_additive:
            normal = sums
        else:
            # X'P X is X'X less what the instruments leave unexplained.
            normal = sums[self._picked[:, None], self._picked]
            q, exog = model.n_moments, model.n_exog
            eliminate(sums, q, self.tol)
            for i in range(len(sums) - q):
                normal[exog + i, exog : exog + i + 1] -= sums[q + i, q : q + i + 1]
                normal[exog : exog + i, exog + i] = normal[exog + i, exog : exog + i]
        if self.n_changing < self.n_params:
            normal = np.tensordot(self.rotation.T, normal, 1)
            normal = np.tensordot(self.rotation.T, normal, (1, 1))
        return normal

    def of_regimes(self, edges: Sequence[int]) -> Array:
        """Return the normal matrices of the segments between edges, on the last axis."""
        sums = np.diff(np.stack([self.sums.before(edge) for edge in edges], axis=-1))
        return self.normal(sums, np.diff(edges))

    def concentrate(self, normal: Array) -> Array:
        """Minimise over the changing parameters, in place, leaving a matrix in the rest."""
        eliminate(normal, self.n_changing, self.tol)
        return normal[self.n_changing :, self.n_changing :]

    def minimum(self, normal: Array) -> Array:
        """Minimise over all the parameters that the matrices still have, in place."""
        eliminate(normal, len(normal) - 1, self.tol)
        return normal[-1, -1]

    def difference(self, normals: Sequence[Array]) -> Array:
        """Return D for partitions given by their segments' matrices, which are overwritten."""
        restricted = self.minimum(np.sum(normals, axis=0))
        return restricted - self.minimum(np.sum([self.concentrate(n) for n in normals], axis=0))

    def partition_difference(self, edges: Sequence[int]) -> float:
        regimes = self.of_regimes(edges)
        return float(self.difference([regimes[..., [i]] for i in range(len(edges) - 1)])[0])

    def path(
        self,
        start: int,
        stop: int,
        splits: Array,
        others: Sequence[tuple[int, int]] = (),
        *,
        jointly: bool = False,
    ) -> Array:
        """Return the difference statistic of each split of a segment.

        The `others` segments help to estimate the parameters that do not change. `jointly`
        gives the statistic of the whole partition against no break at all.
        """
        before, after = self.sums.before(start)[..., None], self.sums.before(stop)[..., None]
        rest = [self.of_regimes(pair) for pair in others]
        rest_pooled = sum(rest)
        rest_free = sum(self.concentrate(normal) for normal in rest)
        found = []
        for block in self.sums.blocks(splits):
            middle = self.sums.along(block)
            left = self.normal(middle - before, block - start)
            right = self.normal(after - middle, stop - block)
            pooled = left[..., :1] + right[..., :1] if self.is_additive else left + right
            if jointly:
                restricted = self.minimum(pooled + rest_pooled)
            else:
                restricted = self.minimum(self.concentrate(pooled) + rest_free)
            free = self.concentrate(left) + self.concentrate(right) + rest_free
            found.append(restricted - self.minimum(free))
        return np.maximum(np.concatenate(found), 0.0)

    def estimates(self, edges: Sequence[int], *, pooled: bool = False) -> Array:
        """Return each regime's rotated estimate, or the one they share when `pooled`."""
        normals = np.moveaxis(self.of_regimes(edges), -1, 0)
        p, c = self.n_params, self.n_changing
        if pooled:
            total = normals.sum(0)
            return np.linalg.pinv(total[:p, :p], PIVOT_TOLERANCE, hermitian=True) @ total[:p, p]
        # Each regime's changing parameters are affine in the shared ones.
        inverses = np.linalg.pinv(normals[:, :c, :c], PIVOT_TOLERANCE, hermitian=True)
        responses = inverses @ normals[:, :c, c:]
        if c == p:
            return responses[..., -1]
        total = (normals[:, c:, c:] - normals[:, c:, :c] @ responses).sum(0)
        shared = np.linalg.pinv(total[:-1, :-1], PIVOT_TOLERANCE, hermitian=True) @ total[:-1, -1]
        own = responses[..., -1] - responses[..., :-1] @ shared
        return np.hstack([own, np.tile(shared, (len(own), 1))])

    def errors(self, edges: Sequence[int]) -> Array:
        """Return the residuals (1, n), or else the moments (q, n), at the regimes' estimates."""
        model = self.model
        thetas = self.estimates(edges) @ self.rotation[:-1, :-1].T
        pieces = [
            model.residuals(theta[None], slice(*rows))
            if isinstance(model, LinearModel)
            else model.evaluate(theta[None], slice(*rows))[0]
            for theta, rows in zip(thetas, pairwise(edges), strict=True)
        ]
        return np.hstack(pieces)
