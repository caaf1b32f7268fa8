"""Where a sample may be cut."""

from dataclasses import dataclass

import numpy as np

from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class AllowedBreaks:
    """The rows that may start a regime.

    `allowed` lists them in order, with 0 and `n_rows`. It leaves out the rows that share a
    timestamp with the row before.
    """

    n_rows: int
    min_size: int
    allowed: Array

    def between(self, start: int, stop: int) -> Array:
        """Return the splits of a segment that leave both sides long enough."""
        first, last = self.allowed.searchsorted((start + self.min_size, stop - self.min_size + 1))
        return self.allowed[first:last]

    def within(self, start: int, stop: int) -> "AllowedBreaks":
        """Return the same limits for a segment by itself, whose first row is then row 0."""
        first, last = self.allowed.searchsorted((start, stop + 1))
        return AllowedBreaks(stop - start, self.min_size, self.allowed[first:last] - start)

    def packed(self, start: int, stop: int) -> list[int]:
        """Return the most breaks that fit in a segment, each as early as it can be."""
        found: list[int] = []
        options = self.between(start, stop)
        while len(options):
            found.append(int(options[0]))
            options = self.between(found[-1], stop)
        return found

    def capacity(self, start: int = 0, stop: int | None = None) -> int:
        """Return how many breaks fit in a segment, by default the whole sample."""
        stop = self.n_rows if stop is None else stop
        if len(self.allowed) == self.n_rows + 1:
            return max((stop - start) // self.min_size - 1, 0)
        return len(self.packed(start, stop))

    def capacity_after(self, start: int, stop: int, splits: Array) -> Array:
        """Return how many more breaks fit in a segment after each of these splits."""
        earliest = np.array(self.packed(start, stop))
        mirror = AllowedBreaks(self.n_rows, self.min_size, self.n_rows - self.allowed[::-1])
        latest = np.array(mirror.packed(self.n_rows - stop, self.n_rows - start))
        before = earliest.searchsorted(splits - self.min_size, side="right")
        return before + latest.searchsorted(self.n_rows - splits - self.min_size, side="right")


def count_breaks(n_breaks: int) -> str:
    return "1 break" if n_breaks == 1 else f"{n_breaks} breaks"


def too_many_breaks(option: str, asked: int, capacity: int, min_size: int, steps: str) -> str:
    return (
        f"{option}={asked} is more than fit: with regimes of at least {min_size} {steps} the "
        f"sample holds at most {count_breaks(capacity)}. Ask for fewer, or lower trim or min_size."
    )


def rows_in(share: float, n_rows: int) -> int:
    """Return the whole rows in a share of them, of which rounding must not take one away."""
    return int(share * n_rows + 1e-9)
