"""What a caller asks of a search."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options of `BreakDetector` that decide where its breaks are, with the same meanings."""

    search: str = "sequential"
    n_breaks: int | None = None
    criterion: str = "test"
    statistic: str = "auto"
    dating: str = "difference"
    alpha: float = 0.05
    trim: float = 0.15
    min_size: int | None = None
    max_breaks: int | None = None
    n_bootstrap: int = 0
