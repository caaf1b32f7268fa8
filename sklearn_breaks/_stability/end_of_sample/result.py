"""What a test of a window returns."""

from dataclasses import dataclass

import pandas as pd

from sklearn_breaks._gmm.hypothesis import HypothesisTest
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array

NULL = "the model holds in the window as it does in the other rows"


@dataclass(frozen=True, repr=False, eq=False)
class EndOfSampleResult(HypothesisTest):
    """The outcome of `end_of_sample_test` or `DriftMonitor.test`.

    It has the attributes and methods of `HypothesisTest`, and these.

    Attributes
    ----------
    alarm : bool
        Whether the p-value is at most `alpha`.
    alpha : float
    variant : {"a", "b", "c", "d", "history"}
        The variant used, which is "a" or "b" for a plain moment function or a given weight.
        "history" is `DriftMonitor`'s comparison with a fit to the history alone.
    reference : ndarray of shape (n_windows,)
        The statistic on each window of the other rows, in time order. The p-value is the
        share of them at or above `statistic`, and so can be zero. With "history" it is the
        larger of that share and a chi-square's tail, and a long batch has no reference.
    start : int
        The position of the window's first row.
    window : int
        The number of rows in the window.
    dates : Index of shape (window,)
        Those rows' dates or labels.
    n_failed : int
        How many windows are missing from `reference` because a fit failed.
    """

    alarm: bool
    alpha: float
    variant: str
    reference: Array
    start: int
    window: int
    dates: pd.Index
    n_failed: int
    _has_residuals: bool

    def _details(self) -> dict[str, str]:
        span = format_label(self.dates[0])
        if self.window > 1:
            span += f" to {format_label(self.dates[-1])}"
        length = "1 row" if self.window == 1 else f"{self.window} rows"
        variant = self.variant
        if not self._has_residuals:
            variant += " (c and d need moments declared with ResidualMoments)"
        references = str(len(self.reference))
        if self.n_failed:
            references += f" ({self.n_failed} more failed)"
        facts = {
            "Window": f"{span} ({length} from position {self.start})",
            "Variant": variant,
            "Reference windows": references,
            "Alarm": f"{'yes' if self.alarm else 'no'}, at alpha={self.alpha:g}",
        }
        if not len(self.reference):
            facts["Reference windows"] = "none; the p-value is a chi-square's"
        elif self.pvalue == 0:
            facts["p-value"] = f"0 (above all {len(self.reference)} reference windows)"
        return facts
