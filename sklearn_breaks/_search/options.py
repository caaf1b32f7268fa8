"""What a caller asks of a search."""

from dataclasses import dataclass
from typing import Any

from sklearn_breaks._search.problem import DEFAULT_TRIM


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options of `BreakDetector` that decide where its breaks are, with the same meanings."""

    search: str = "auto"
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
    def has_default_test(self) -> bool:
        is_default = self.statistic == "auto" and not self.n_bootstrap
        return is_default and self.criterion in ("test", "size")

    @property
    def is_default_method(self) -> bool:
        """Whether the tests, the search and the dating are all the default's."""
        is_multiscale = self.has_default_test and self.search in ("auto", "multiscale")
        return is_multiscale and self.dating not in ("wald", "lm")

    @property
    def allows_short_regimes(self) -> bool:
        """Whether a regime may be as short as the model allows, unless the user sets a limit."""
        return self.has_default_test and self.search not in ("binary", "global")

    @property
    def has_limit(self) -> bool:
        """Whether `share` or `min_size` is a hard limit on the length of regimes."""
        return not (self.allows_short_regimes and self.trim == "auto" and self.min_size is None)

    @property
    def share(self) -> Any:
        return DEFAULT_TRIM if self.trim == "auto" else self.trim
