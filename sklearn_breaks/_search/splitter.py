"""Dating one break at a time."""

from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._utils.typing import Array

Segment = tuple[int, int]
# Maps a segment, its splits and the other segments to the statistic that dates a break.
DatingPath = Callable[[int, int, Array, Sequence[Segment]], Array]

_MAX_SWEEPS = 10


@dataclass(frozen=True)
class Partition:
    """A division of the rows into regimes.

    Attributes
    ----------
    edges
        ``(0, *breaks, n_rows)``, where a break is the first row of a regime.
    order
        The rank, from 0, at which each break was found. By default, from first to last.
    """

    edges: tuple[int, ...]
    order: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.edges[0] != 0:
            raise ValueError(f"The edges of a partition start with 0; got {self.edges}.")
        object.__setattr__(self, "order", self.order or tuple(range(self.n_breaks)))

    @property
    def n_breaks(self) -> int:
        return len(self.edges) - 2

    @property
    def segments(self) -> list[Segment]:
        return list(pairwise(self.edges))

    @property
    def neighbourhoods(self) -> list[Segment]:
        """The segment around each break, from the break before to the break after."""
        return list(zip(self.edges, self.edges[2:], strict=False))

    def outside(self, start: int, stop: int) -> list[Segment]:
        return [(a, b) for a, b in self.segments if b <= start or a >= stop]

    def adding(self, split: int) -> Self:
        i = bisect(self.edges, split)
        order = (*self.order[: i - 1], self.n_breaks, *self.order[i - 1 :])
        return type(self)((*self.edges[:i], split, *self.edges[i:]), order)

    def removing(self, index: int) -> Self:
        gone = self.order[index]
        order = tuple(rank - (rank > gone) for rank in self.order if rank != gone)
        return type(self)((*self.edges[: index + 1], *self.edges[index + 2 :]), order)

    def moving(self, index: int, split: int) -> Self:
        return type(self)((*self.edges[: index + 1], split, *self.edges[index + 2 :]), self.order)


def redate(partition: Partition, date: Callable[[Partition, Segment, int], int]) -> Partition:
    """Move each break to the `date` that it is given between its neighbours, until none moves."""
    for _ in range(_MAX_SWEEPS):
        before = partition
        for index in range(partition.n_breaks):
            start, present, stop = partition.edges[index : index + 3]
            if (moved := date(partition, (start, stop), present)) != present:
                partition = partition.moving(index, moved)
        if partition == before:
            break
    return partition


class BestSplit(NamedTuple):
    gain: float
    split: int


@dataclass
class Splitter:
    """Finds the best split of a segment, remembering the paths it has scanned.

    Parameters
    ----------
    uses_others : bool
        Whether a path depends on the other segments, through parameters that they share.
    say : callable, optional
        Is told of each scan, to show progress.
    """

    path: DatingPath
    cuts: AllowedBreaks
    uses_others: bool = False
    say: Callable[[str], None] | None = None
    _paths: dict[tuple[int, ...], Array] = field(default_factory=dict)

    @classmethod
    def of(cls, criterion: FirstStepCriterion, cuts: AllowedBreaks) -> Self:
        return cls(criterion.path, cuts, uses_others=criterion.n_changing < criterion.n_params)

    def whole(self) -> Partition:
        return Partition((0, self.cuts.n_rows))

    def splits(self, start: int, stop: int) -> Array:
        return self.cuts.between(start, stop)

    def best(self, partition: Partition, segment: Segment, room: int = 0) -> BestSplit | None:
        """Return the best split of a segment among those that leave `room` for more breaks."""
        splits = self.splits(*segment)
        if not len(splits):
            return None
        others = partition.outside(*segment) if self.uses_others else []
        key = (*segment, *(start for start, _ in others))
        if key not in self._paths:
            if self.say:
                self.say(f"Rows {segment[0]} to {segment[1] - 1}: dating")
            self._paths[key] = np.fmax(self.path(*segment, splits, others), -1.0)  # NaN loses
        path = self._paths[key]
        if room > 0:
            path = np.where(self.cuts.capacity_after(*segment, splits) >= room, path, -1.0)
        index = int(path.argmax())
        return BestSplit(float(path[index]), int(splits[index])) if path[index] >= 0 else None

    def _room_needed(self, partition: Partition, segment: Segment, n_more: int) -> int:
        """Return how many of `n_more` later breaks only this segment can take."""
        if n_more <= 0:
            return 0
        return n_more - sum(self.cuts.capacity(*other) for other in partition.outside(*segment))

    def redate(self, partition: Partition, n_more: int = 0, fixed: Sequence[int] = ()) -> Partition:
        """Date all but the `fixed` breaks again, leaving room for `n_more`."""

        def date(partition: Partition, segment: Segment, present: int) -> int:
            room = self._room_needed(partition, segment, n_more)
            best = None if present in fixed else self.best(partition, segment, room)
            return present if best is None else best.split

        return redate(partition, date)

    def grow(
        self, *, start: Partition | None = None, redate: bool = True, target: int = 0
    ) -> Iterator[Partition]:
        """Yield `start`, by default the whole sample, then each time its best split added.

        Early breaks are kept away from rows that would leave no room to reach `target`.
        """
        partition = start or self.whole()
        while True:
            yield partition
            n_more = target - partition.n_breaks - 1
            options = (
                self.best(partition, segment, self._room_needed(partition, segment, n_more))
                for segment in partition.segments
            )
            best = max(filter(None, options), default=None)
            if best is None:
                return
            partition = partition.adding(best.split)
            if redate:
                partition = self.redate(partition, n_more)


def break_gains(criterion: FirstStepCriterion, edges: Any) -> Array:
    """Return how far each break lowers the criterion between its neighbours."""
    triples = zip(edges, edges[1:], edges[2:], strict=False)
    return np.array(
        [criterion.path(start, stop, np.array([row]))[0] for start, row, stop in triples]
    )
