"""The first-step criterion of an affine model on any segment, from prefix sums.

On a segment the criterion is ``[theta, -1]' N [theta, -1]``. Every dating method works with
these normal matrices N, laid out as `eliminate` takes them.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sklearn_breaks._gmm.moments import AffineMoments
from sklearn_breaks._search.running_sums import RunningSums
from sklearn_breaks._utils.linalg import eliminate, psd_inverse, times_transpose
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR
from sklearn_breaks._utils.typing import Array


class FirstStepCriterion:
    """Normal matrices under each segment's 2SLS weight, or one weight without instruments.

    Their parameters are rotated so that the `n_changing` that may break come first.
    """

    def __init__(self, model: AffineMoments) -> None:
        self.model = model
        self.n_params = model.n_params
        self.tol = ROUNDING_ERROR * model.n_rows
        changing, shared = model.split_directions()
        self.n_changing = changing.shape[1]
        self.rotation = np.eye(self.n_params + 1)
        self.rotation[:-1, :-1] = np.hstack([changing, shared])
        # Without excluded instruments or a Jacobian to weight, matrices of segments add up.
        self.is_additive = model.is_least_squares
        self._regression = regression = model.regression
        if regression is not None:
            endog = regression.regressors[regression.n_exog :]
            series = np.vstack([regression.instruments, endog, regression.residual])
            self.sums = RunningSums.of_products(series, series)
            self._picked = np.r_[: regression.n_exog, model.n_moments : len(series)]
        else:
            width = (self.n_params + 1) * model.n_moments
            self.sums = RunningSums(model.terms, model.n_rows, width)

    @cached_property
    def _of_squares(self) -> "FirstStepCriterion | None":
        """The criterion of the model's own `squares`, if it has them."""
        squares = self.model.squares
        if squares is None or self.is_additive:
            return None
        return self.with_squares(lambda rows: squares[..., rows])

    def with_squares(self, squares: Callable[[slice], Array]) -> Self:
        """Return the least-squares criterion whose rows have these normal matrices."""
        criterion = copy(self)
        criterion.is_additive = True
        criterion.sums = RunningSums(squares, self.model.n_rows, (self.n_params + 1) ** 2)
        return criterion

    def normal(self, sums: Array, counts: Array | int) -> Array:
        """Turn sums over segments, which may be overwritten, into normal matrices."""
        if self.is_additive:
            normal = sums
        elif self._regression is None:
            sums[-1] *= -1
            flat = sums.reshape(*sums.shape[:2], -1)
            normal = times_transpose(flat, flat).reshape(len(sums), len(sums), *sums.shape[2:])
            normal /= counts
        else:
            # X'P X is X'X less what the instruments leave unexplained.
            normal = sums[self._picked[:, None], self._picked]
            q = self.model.n_moments
            exog = self._regression.n_exog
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
        sums = np.array([self.sums.before(edge) for edge in edges]).transpose(1, 2, 0)
        return self.normal(sums[..., 1:] - sums[..., :-1], np.subtract(edges[1:], edges[:-1]))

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
        if self._of_squares is not None and not jointly:
            return self._of_squares.path(start, stop, splits, others)
        before = self.sums.before(start)[..., None]
        after = self.sums.before(stop)[..., None]
        rest = [self.of_regimes(pair) for pair in others]
        rest_pooled = sum(rest)
        rest_free = sum(self.concentrate(normal) for normal in rest)
        found = []
        for block in self.sums.blocks(splits):
            middle = self.sums.along(block)
            size = len(block)
            sums = np.empty((*middle.shape[:-1], 2 * size))  # both sides in one pass
            np.subtract(middle, before, out=sums[..., :size])
            np.subtract(after, middle, out=sums[..., size:])
            normal = self.normal(sums, np.concatenate([block - start, stop - block]))
            some = 1 if self.is_additive else size
            pooled = normal[..., :some] + normal[..., size : size + some]
            if jointly:
                restricted = self.minimum(pooled + rest_pooled)
            else:
                restricted = self.minimum(self.concentrate(pooled) + rest_free)
            free = self.concentrate(normal)
            found.append(restricted - self.minimum(free[..., :size] + free[..., size:] + rest_free))
        path = np.maximum(np.concatenate(found), 0.0)
        model = self.model
        is_lone_part = stop - start < model.n_rows and not others
        if is_lone_part and self._regression is not None and path.max() < 100 * self.tol:
            # Beside a vast break elsewhere these sums are rounding error: start afresh.
            part = model.take(slice(start, stop))
            scale = (part.residual_scale / model.residual_scale) ** 2
            return scale * FirstStepCriterion(part).path(0, stop - start, splits - start)
        return path

    def changing_rank(self, splits: Array) -> int:
        """Return the most parameters that one of these splits adds to an additive criterion."""
        normals = self.of_regimes([0, *splits, self.model.n_rows])[:-1, :-1].cumsum(-1).T
        left = normals[:-1]
        whole = normals[-1]
        c = self.n_changing
        # The changing columns before a split, net of what all the columns explain of them.
        added = left[:, :c, :c] - left[:, :c] @ np.linalg.solve(whole, left[..., :c])
        return int((np.linalg.eigvalsh(added) > 10 * self.tol).sum(1).max())

    def fit(self, edges: Sequence[int]) -> "PartitionFit":
        """Estimate the parameters with and without the breaks at these edges."""
        normals = self.of_regimes(edges).transpose(2, 0, 1)
        p = self.n_params
        c = self.n_changing
        # Each regime's changing parameters are affine in the shared ones.
        responses = _solve(normals[:, :c, :c], normals[:, :c, c:])
        free = (normals[:, c:, c:] - normals[:, c:, :c] @ responses).sum(0)
        total = normals.sum(0)
        pooled = _solve(total[:p, :p], total[:p, p])
        shared = _solve(free[:-1, :-1], free[:-1, -1])
        thetas = np.empty((len(normals), p))
        thetas[:, :c] = responses[..., -1] - responses[..., :-1] @ shared
        thetas[:, c:] = shared
        difference = total[p, p] - total[p, :p] @ pooled - free[-1, -1] + free[-1, :-1] @ shared
        return PartitionFit(self, tuple(edges), thetas, pooled, max(float(difference), 0.0))


class PartitionFit(NamedTuple):
    """First-step estimates for one partition, in the criterion's rotated parameters."""

    criterion: FirstStepCriterion
    edges: tuple[int, ...]
    thetas: Array  # (n_regimes, p)
    pooled: Array  # (p,), with no break
    difference: float

    def errors(self) -> Array:
        """Return the residuals (1, n), or else the moments (q, n), at the regimes' estimates."""
        model = self.criterion.model
        thetas = self.thetas @ self.criterion.rotation[:-1, :-1].T
        pieces = [
            model.errors(theta, slice(*rows))
            for theta, rows in zip(thetas, pairwise(self.edges), strict=True)
        ]
        return np.concatenate(pieces, axis=1)


def _solve(matrices: Array, right: Array) -> Array:
    return psd_inverse(matrices, ROUNDING_ERROR)[0] @ right if right.size else right
