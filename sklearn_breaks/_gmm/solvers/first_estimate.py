"""The first estimate of a nonlinear model, on which its coordinates are centred."""

from copy import copy
from itertools import islice, pairwise
from typing import NamedTuple, TypeVar, cast

import numpy as np

from sklearn_breaks._gmm.moments import Defect, MomentModel
from sklearn_breaks._gmm.solvers.fit import FitBatch, Status
from sklearn_breaks._gmm.solvers.gmm import GMMMethod
from sklearn_breaks._gmm.solvers.restarts import ZERO_CRITERION, plausible_criterion
from sklearn_breaks._utils.tolerances import NEGLIGIBLE
from sklearn_breaks._utils.typing import Array

Model = TypeVar("Model", bound=MomentModel)

_MAX_ROUNDS = 8
# This many other starts that converge and do no better show that a high minimum is the lowest.
_CONFIRMATIONS = 3
_N_BLOCKS = 4


class _Attempt(NamedTuple):
    """A model centred where one descent ended."""

    model: MomentModel
    criterion: float
    rank: int

    @property
    def is_acceptable(self) -> bool:
        model = self.model
        if not model.converged or model.exact:
            return model.converged
        plausible = plausible_criterion(model.n_moments - model.n_params)
        return self.rank == model.n_params and self.criterion <= plausible

    def is_better_than(self, other: "_Attempt") -> bool:
        if not (self.model.converged and other.model.converged):
            return self.model.converged or (bool(other.model.defect) and not self.model.defect)
        # Both are compared under the other's weight: its own would reward a large variance.
        criterion = _criterion(other.model, other.model.to_theta(self.model.origin))
        margin = ZERO_CRITERION if self.rank > other.rank else -ZERO_CRITERION
        return criterion < other.criterion + margin * (1 + other.criterion)


def settle(model: Model, max_iter: int, max_restarts: int = 2) -> Model:
    """Centre and standardise a model at a first-step GMM estimate. Affine models are built so.

    A descent that fails, or ends with a rank-deficient Jacobian or an implausible criterion, is
    tried again from other starts. The default number suits a subsample that starts from the whole
    sample's estimate.
    """
    if not model.can_recenter:
        return model
    best = _descend(model, max_iter)
    confirmations = 0
    for start in islice(best.model.other_starts(model.origin), max_restarts):
        if best.is_acceptable or confirmations == _CONFIRMATIONS:
            break
        try:
            other = _descend(model.restarted(start), max_iter)
        except (ArithmeticError, ValueError):
            continue  # the user's function need not be defined at starts that are not theirs
        if other.is_better_than(best):
            best = other
        else:
            confirmations += other.model.converged
    return cast(Model, best.model)


def with_block_estimates(model: MomentModel, max_iter: int) -> MomentModel:
    """Return the model with the estimates from a few blocks of its rows among its `known_starts`.

    Some block lies mostly within each long regime, so a fit of that regime can start near it.
    """
    if not model.can_recenter or model.n_rows <= _N_BLOCKS * model.n_moments:
        return model
    edges = np.linspace(0, model.n_rows, _N_BLOCKS + 1).astype(int)
    blocks = [settle(model.take(slice(*rows)), max_iter) for rows in pairwise(edges)]
    model = copy(model)
    model.known_starts = (
        *model.known_starts[:1],
        *(each.origin for each in blocks if each.converged),
    )
    return model


def _descend(model: MomentModel, max_iter: int) -> _Attempt:
    """Minimise and standardise in turn, since a distant start gives poor scales and weights."""
    method = GMMMethod(max_iter=max_iter)
    for round_ in range(_MAX_ROUNDS):
        found = method.solve(FitBatch.whole(model), restart=False)
        converged = found.status[0] == Status.OK
        previous = model
        model = model.recentered(found.point[0])
        stretch = np.abs(previous.coordinates @ model.basis).max()
        near = np.abs(found.point).max() < 0.5
        has_vanished = converged and _rests_on_few_rows(model)
        if model.exact or has_vanished or (round_ and near and stretch < 10):
            break
    origin = np.zeros(model.n_params)
    criterion = _criterion(model, origin)
    jacobian = model.jacobian(origin[None], np.ones((1, model.n_rows)))[0] / model.n_rows
    rank = 0
    model.defect = None
    if not np.isfinite(jacobian).all():
        model.defect = None if model.exact else Defect.NOT_FINITE
    elif not jacobian.any():
        model.defect = Defect.FLAT
    elif has_vanished or (
        converged and not (near or model.exact) and _is_shrinking(previous, model)
    ):
        model.defect = Defect.FADING
    else:
        rank = int(np.linalg.matrix_rank(jacobian, NEGLIGIBLE))
    model.exact = model.exact and not model.defect
    # Inside the bounds, an exactly identified model's minimum must be a root.
    is_unsolved = (
        model.n_moments <= model.n_params and criterion > ZERO_CRITERION and not _on_bound(model)
    )
    is_solved = bool(near and converged and not is_unsolved and not model.defect)
    model.converged = model.exact or is_solved
    return _Attempt(model, criterion, rank)


def _criterion(model: MomentModel, theta: Array) -> float:
    with np.errstate(all="ignore"):
        return float((model.evaluate(theta[None])[0].sum(1) ** 2).sum() / model.n_rows)


def _is_shrinking(before: MomentModel, after: MomentModel) -> bool:
    """Whether the last round lowered the criterion by shrinking the moments in every row."""
    return np.abs(after.loadings).max(initial=0.0) < np.abs(before.loadings).max(initial=0.0) / 2


def _rests_on_few_rows(model: MomentModel) -> bool:
    """Whether the moments have vanished from all but a handful of many rows."""
    few = 2 * len(model.loadings)
    n_left = np.count_nonzero(np.abs(model.at_origin()).max(0, initial=0.0) > NEGLIGIBLE)
    return bool(0 < n_left <= few < model.n_rows / 4)


def _on_bound(model: MomentModel) -> bool:
    return model.bounds is not None and bool((np.abs(model.bounds) < 1e-9).any())
