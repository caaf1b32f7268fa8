"""Dynamic programming over partitions, in memory linear in the rows."""

import numpy as np

from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.segment_gains import SegmentGains
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array

_TILE = 20_000  # segments evaluated at once: enough to hide NumPy's overhead, within the cache
_GROUP = 48  # cuts that share one list of hopeful starts
# Segments times the cube of the system's size: about ten minutes of one core.
_MAX_WORK = 3e12
_MAX_TABLE_BYTES = 2**31


def check_size(criterion: FirstStepCriterion, cuts: AllowedBreaks, n_breaks: int) -> None:
    size = len(criterion.sums.before(0))
    inner = max(1 - 3 * cuts.min_size / cuts.n_rows, 0.0) ** 2 / 2 * (n_breaks > 1)
    per_segment = (size + 2) ** 3 + 4 * n_breaks
    limit = min(
        (_MAX_WORK / max(inner * per_segment, 1e-9)) ** 0.5,
        _MAX_TABLE_BYTES / criterion.sums.before(0).nbytes,
    )
    if len(cuts.allowed) > limit:
        raise ValueError(
            "Dating all breaks at once takes quadratic time, and with this model and trim is "
            f"limited to about {int(limit):,} rows; there are {cuts.n_rows:,}. Use BreakDetector "
            "with search='sequential', which takes linear time."
        )


class DynamicProgram:
    """The best total gain of the rows before each cut, in 1 to `n_breaks` segments."""

    def __init__(
        self, gains: SegmentGains, cuts: AllowedBreaks, n_breaks: int, workers: Workers
    ) -> None:
        self.gains = gains
        self.rows = cuts.allowed
        rows = cuts.allowed
        size = cuts.min_size
        # Cuts from `first` up to `reach[i]` may come just before cut i.
        self.first = first = int(rows.searchsorted(size))
        self.reach = rows.searchsorted(rows - size, side="right")
        last = int(self.reach[-1])
        self.best = np.full((n_breaks, len(rows)), -np.inf)
        self.best[0, first:last] = gains(slice(0, 1), slice(first, last))[:, 0]
        if n_breaks > 1:
            groups = self._groups(int(rows.searchsorted(rows[first] + size)), last)
            for group in workers.progress(groups, len(groups), "Segments"):
                self._extend(group)

    def _groups(self, start: int, stop: int) -> list[range]:
        """Group the cuts so that none depends on another of its own group."""
        groups = []
        while start < stop:
            independent = int(self.reach.searchsorted(start, side="right"))
            groups.append(range(start, max(min(start + _GROUP, independent, stop), start + 1)))
            start = groups[-1].stop
        return groups

    def _extend(self, group: range) -> None:
        """Fill in the best totals at a group of cuts."""
        starts = self._hopeful_starts(group)
        index = slice(starts[0], starts[-1] + 1) if starts[-1] - starts[0] < len(starts) else starts
        before = self.best[:-1, index]
        # A layer's earliest starts are impossible, as too few segments fit before them.
        begins = [int(np.isfinite(totals).argmax()) for totals in before]
        late = int(starts.searchsorted(self.reach[group.start]))
        step = max(_TILE * 9 // max(self.gains.width, 9) // len(starts), 1)
        for cut in group[::step]:
            stops = slice(cut, min(cut + step, group.stop))
            found = self.gains(index, stops)
            found[:, late:][starts[late:] >= self.reach[stops, None]] = -np.inf
            for layer, begin in enumerate(begins):
                if np.isfinite(before[layer, begin]):
                    totals = found[:, begin:] + before[layer, begin:]
                    totals.max(1, out=self.best[layer + 1, stops])

    def _hopeful_starts(self, group: range) -> Array:
        """Return the cuts that may start the best last segment, for some cut of the group.

        A longer segment never has a smaller sum of squares. So a start whose cost at the group's
        first cut already exceeds the best cost at its last cannot win anywhere between.
        """
        first = group[0]
        last = group[-1]
        starts = np.arange(self.first, self.reach[last])
        squares = self.gains.squares
        if squares is None or first == last:
            return starts
        known = slice(self.first, int(self.reach[first]))
        totals = (
            self.gains(known, slice(first, last + 1, last - first))[:, None] + self.best[:-1, known]
        )
        slack = squares[last] - squares[first] + 1e-9 * squares[-1]
        hopeful = np.ones(len(starts), dtype=bool)
        hopeful[: totals.shape[-1]] = (totals[0] + slack > totals[1].max(1, keepdims=True)).any(0)
        return starts if hopeful.mean() > 0.7 else starts[hopeful]

    def _extensions(self, layer: int, cut: int) -> tuple[Array, Array]:
        """Return the gain of each segment that ends at `cut`, and the best total through it."""
        starts = slice(self.first, int(self.reach[cut]))
        gains = self.gains(starts, slice(cut, cut + 1))[0]
        return gains, gains + self.best[layer, starts]

    def optimum(self, n_breaks: int) -> tuple[int, ...]:
        """Return the edges of the partition with the largest total gain."""
        cuts = [len(self.rows) - 1]
        for layer in reversed(range(n_breaks)):
            cuts.append(self.first + int(self._extensions(layer, cuts[-1])[1].argmax()))
        return (0, *self.rows[cuts[::-1]].tolist())

    def at_least(self, n_breaks: int, threshold: float, max_count: int) -> Array | None:
        """Return the edges of every partition whose total reaches `threshold`, if few enough."""
        tails = np.array([[len(self.rows) - 1]])
        totals = np.zeros(1)
        for layer in reversed(range(n_breaks)):
            longer = []
            sums = []
            count = 0
            for cut in np.unique(tails[:, 0]):
                mine = np.flatnonzero(tails[:, 0] == cut)
                gains, bounds = self._extensions(layer, int(cut))
                hopeful = np.flatnonzero(bounds + totals[mine].max() >= threshold)
                which, where = np.nonzero(totals[mine, None] + bounds[hopeful] >= threshold)
                count += len(which)
                if count > max_count:
                    return None
                longer.append(np.column_stack([self.first + hopeful[where], tails[mine[which]]]))
                sums.append(totals[mine[which]] + gains[hopeful[where]])
            tails = np.vstack(longer)
            totals = np.concatenate(sums)
            if not len(tails):
                return np.empty((0, n_breaks + 2), dtype=int)
        return np.column_stack([np.zeros(len(tails), dtype=int), self.rows[tails]])
