"""What a caller asks of a search."""

from dataclasses import dataclass
from typing import Any

from sklearn_breaks._scans.bound_model import DEFAULT_TRIM


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options of `BreakDetector` that decide where its breaks are, with the same meanings."""

    search: str = "sequential"
    n_breaks: int | None = None
    criterion: str = "test"
    statistic: str = "auto"
    dating: str = "difference"
    alpha: float = 0.05
    trim: float | str = "auto"
    min_size: int | None = None
    max_breaks: int | None = None
    n_bootstrap: int = 0

    @property
    def is_default_search(self) -> bool:
        """Whether the search, the criterion and the test are those that allow short regimes."""
        chosen = (self.search, self.criterion, self.statistic, self.n_bootstrap)
        return chosen == ("sequential", "test", "auto", 0)

    @property
    def has_default_test(self) -> bool:
        return (self.criterion, self.statistic, self.n_bootstrap) == ("test", "auto", 0)

    @property
    def has_limit(self) -> bool:
        """Whether `share` or `min_size` is a hard limit on the length of regimes."""
        return not (self.is_default_search and self.trim == "auto" and self.min_size is None)

    @property
    def share(self) -> Any:
        return DEFAULT_TRIM if self.trim == "auto" else self.trim
