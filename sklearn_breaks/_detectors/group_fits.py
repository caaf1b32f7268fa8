"""Fitting a detector to each group, and choosing the groups whose breaks are reported.

References
----------
Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate. Journal of the Royal
Statistical Society B 57, 289-300.

Benjamini, Y. and Bogomolov, M. (2014). Selective inference on multiple families of hypotheses.
Journal of the Royal Statistical Society B 76, 297-318.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from sklearn_breaks._detectors.detection import detect
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._input.groups import GroupBatch, Groups
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import DeferredWarning, deferring_warnings

# Tasks are large enough to repay their overhead, and numerous enough to balance the workers.
_MAX_GROUPS_PER_TASK = 32
_MIN_TASKS = 64
_TOO_SHORT = "Too short for any break: each of two regimes needs more rows or periods."


@dataclass(frozen=True)
class GroupFit:
    """The outcome for one group. One that failed has a `failure`, and no detector."""

    detector: BreakDetector | None = None
    pvalue: float = np.nan  # of the test that the group has no break at all
    breaks: pd.DataFrame | None = None  # if it has some
    warnings: Sequence[DeferredWarning] = ()
    failure: str | None = None
    is_error: bool = False

    @property
    def n_breaks(self) -> int:
        return 0 if self.breaks is None else len(self.breaks)


def fit_groups(
    detector: BreakDetector,
    groups: Groups,
    extras: dict[str, Array],
    fdr: float | None,
    workers: Workers,
) -> list[GroupFit]:
    """Fit every group, and control the false discovery rate across them.

    Benjamini-Hochberg selects the groups. Those with breaks that may not survive its level are
    refitted at that level, and those not selected are refitted with no break.
    """

    def run(template: BreakDetector, members: Sequence[int], label: str) -> None:
        size = int(np.clip(len(members) // _MIN_TASKS, 1, _MAX_GROUPS_PER_TASK))
        chunks = [members[first : first + size] for first in range(0, len(members), size)]
        if not chunks:
            return
        batches = [groups.batch(chunk, extras) for chunk in chunks]
        results = workers.map(partial(_fit_batch, template), batches, label)
        for member, fit in zip(members, (fit for each in results for fit in each), strict=True):
            is_refit = fits[member].detector is not None
            fits[member] = replace(fit, pvalue=fits[member].pvalue) if is_refit else fit

    fits = [GroupFit()] * len(groups.labels)
    run(detector, range(len(fits)), "Batches of groups")
    if fdr is None:
        return fits
    chosen, level = discoveries(np.array([fit.pvalue for fit in fits]), fdr)
    if _counts_by_tests(detector) and level < detector.alpha:
        # A lone break was found by the very test that chose its group.
        doubtful = [index for index, fit in enumerate(fits) if fit.n_breaks > chosen[index]]
        run(clone(detector).set_params(alpha=level), doubtful, "Stricter fits")
    unchosen = [index for index, fit in enumerate(fits) if fit.n_breaks and not chosen[index]]
    run(clone(detector).set_params(n_breaks=0), unchosen, "Fits with no break")
    return fits


def discoveries(pvalues: Array, fdr: float) -> tuple[Array, float]:
    """Return which p-values Benjamini and Hochberg's rule rejects, and the level that does so.

    NaN stands for a test that could not be made.
    """
    tested = ~np.isnan(pvalues)
    chosen = tested.copy()
    chosen[tested] = stats.false_discovery_control(pvalues[tested]) <= fdr
    return chosen, fdr * max(chosen.sum(), 1) / max(tested.sum(), 1)


def _counts_by_tests(detector: BreakDetector) -> bool:
    """Whether `alpha` decides the number of breaks, with no bootstrap to limit how small it is."""
    return detector.n_breaks is None and detector.criterion == "test" and not detector.n_bootstrap


def _fit_batch(template: BreakDetector, batch: GroupBatch) -> list[GroupFit]:
    return [_fit_group(clone(template), X, extras) for X, extras in batch.groups()]


def _fit_group(detector: BreakDetector, X: Any, extras: dict[str, Array]) -> GroupFit:
    try:
        with deferring_warnings() as held:
            pvalue = detect(detector, X, **extras).found.any_break()
            breaks = detector.breaks_ if detector.n_breaks_ else None
    except Exception as error:  # whatever the user's model raises must not stop the other groups
        return GroupFit(failure=f"{type(error).__name__}: {error}", is_error=True)
    if np.isnan(pvalue):
        return GroupFit(failure=_TOO_SHORT)
    return GroupFit(detector, pvalue, breaks, held)
