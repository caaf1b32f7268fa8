"""The user's rows behind a model of periods."""

from dataclasses import dataclass

import numpy as np

from sklearn_breaks._covariance.clusters import Clusters
from sklearn_breaks._input import Sample
from sklearn_breaks._moments import MomentModel
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import ShortSampleWarning


@dataclass(frozen=True)
class Periods:
    """The rows, their clusters, and their own model if a search has a use for it.

    A panel's `min_size` counts periods. Any other counts rows, as it does with no clock.
    """

    sample: Sample
    clusters: Clusters
    model: MomentModel | None

    @property
    def starts(self) -> Array:
        return self.clusters.starts

    @property
    def is_panel(self) -> bool:
        return self.clusters.units is not None

    def length_for(self, min_size: int) -> int:
        """Return the number of periods that is enough for `min_size`, wherever they lie."""
        if self.is_panel:
            return min_size
        starts = self.starts
        return int((starts.searchsorted(starts + min_size) - np.arange(len(starts))).max())

    def as_min_size(self, length: int) -> int:
        if self.is_panel:
            return length
        length = min(length, self.clusters.n_periods)
        return int((self.starts[length:] - self.starts[:-length]).min())

    def warn_if_few(self, n_periods: int, n_moments: int) -> None:
        """Warn if a statistic must estimate a variance from hardly more periods than moments."""
        if n_periods <= n_moments + 1:
            warn(
                f"Rows that share a time count as one period, and {n_periods} periods are too few "
                f"for the variance of {n_moments} moments, so the p-values may be far too small. "
                "Raise trim, or use statistic='auto'.",
                ShortSampleWarning,
            )

    def too_short(self, cuts: AllowedBreaks) -> str:
        remedy = "Give a panel unit=, or if the rows are independent set noise='independent'."
        if self.is_panel:
            remedy = "In a panel, min_size counts periods."
        return (
            "The sample is too short for any split: rows that share a time count as one period, "
            f"each regime needs {cuts.min_size}, and there are {cuts.n_rows}. {remedy}"
        )
