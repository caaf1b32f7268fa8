"""Dating all breaks at once, by maximising the difference statistic."""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.dynamic_program import DynamicProgram, check_size
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.segment_gains import segment_gains
from sklearn_breaks._search.splitter import Partition, Splitter
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array

_MAX_ROUNDS = 5
_MAX_CONTENDERS = 200_000


class Optimum(NamedTuple):
    partition: Partition
    is_exact: bool  # whether no other partition has a larger statistic


def optimal_partitions(
    criterion: FirstStepCriterion, cuts: AllowedBreaks, counts: Sequence[int], workers: Workers
) -> list[Optimum]:
    """Return the best partition for each number of breaks, all of which must fit."""
    if not max(counts):
        return [Optimum(Partition((0, cuts.n_rows)), True) for _ in counts]
    check_size(criterion, cuts, max(counts))
    program = DynamicProgram(
        segment_gains(criterion, cuts.allowed, np.zeros(criterion.n_params)),
        cuts,
        max(counts),
        workers,
    )
    found = []
    for m in counts:
        partition = Partition(program.optimum(m), (0,) * m)
        if m == 0 or (criterion.is_additive and criterion.n_changing == criterion.n_params):
            found.append(Optimum(partition, True))
        else:
            found.append(_refine(criterion, cuts, partition, workers))
    return found


def _refine(
    criterion: FirstStepCriterion, cuts: AllowedBreaks, start: Partition, workers: Workers
) -> Optimum:
    """Handle a reference estimate that moves with the partition.

    With every parameter changing, D is the least total gain over all references. Any one
    reference therefore bounds every partition's D from above, and only those whose bound
    beats the best D so far need to be tried. Shared parameters give no such bound.
    """
    m = start.n_breaks
    c = criterion.n_changing
    climb = Splitter(partial(criterion.path, jointly=True), cuts, uses_others=True)
    best = climb.redate(start)
    if m == 1:
        return Optimum(best, True)
    if c < criterion.n_params:
        *_, greedy = islice(climb.grow(target=m), m + 1)
        best = max(best, Partition(greedy.edges, start.order), key=partial(_value, criterion))
    for _ in range(_MAX_ROUNDS):
        fit = criterion.fit(best.edges)
        reference = np.concatenate([fit.pooled[:c], fit.thetas[0, c:]])
        value = fit.difference
        program = DynamicProgram(
            segment_gains(criterion, cuts.allowed, reference), cuts, m, workers
        )
        if c == criterion.n_params:
            contenders = program.at_least(m, value - 1e-9 * (1 + value), _MAX_CONTENDERS)
            if contenders is not None:
                edges = _best_of(criterion, np.vstack([best.edges, contenders]))
                return Optimum(Partition(edges, start.order), True)
        rival = climb.redate(Partition(program.optimum(m), start.order))
        if _value(criterion, rival) <= value:
            break
        best = rival
    return Optimum(best, False)


def _value(criterion: FirstStepCriterion, partition: Partition) -> float:
    return criterion.fit(partition.edges).difference


def _best_of(criterion: FirstStepCriterion, contenders: Array) -> tuple[int, ...]:
    """Return the row of edges with the largest difference statistic."""
    rows, where = np.unique(contenders, return_inverse=True)
    sums = np.concatenate(
        [criterion.sums.along(block) for block in criterion.sums.blocks(rows)], -1
    )
    values = []
    for block in np.array_split(where.reshape(contenders.shape), len(contenders) // 1024 + 1):
        normals = [
            criterion.normal(sums[..., stops] - sums[..., starts], rows[stops] - rows[starts])
            for starts, stops in zip(block.T[:-1], block.T[1:], strict=True)
        ]
        values.append(criterion.difference(normals))
    return tuple(contenders[np.concatenate(values).argmax()].tolist())
