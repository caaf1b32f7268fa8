"""Warning of the breaks that an answer leaves out: held back by a limit, or in doubt."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sklearn_breaks._input import Sample
from sklearn_breaks._input.columns import listing
from sklearn_breaks._noise.outliers import is_continuous, outlying_excess
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.flatlines import is_forward_filled
from sklearn_breaks._search.large_moves import recent_move
from sklearn_breaks._search.multiscale_scorer import MultiscaleScorer
from sklearn_breaks._search.noise_model import NoiseModel
from sklearn_breaks._search.pilot_penalty import break_penalty
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.searches.multiscale import MultiscaleSearch, unlimited_search
from sklearn_breaks._search.splitter import Partition
from sklearn_breaks._utils.order_statistics import quantile
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import BreakLimitWarning, DoubtfulBreakWarning, ShortSampleWarning

# A break that no search was asked for is mentioned only if it is this clear.
UNASKED_LEVEL = 0.001
_ROWS_PER_SKEW = 4  # below which the score test's size passes 8%
_SAME_PLACE = 20  # rows
_SHORT_RUN = 7  # rows, whose median error is not that of a few outliers
_GROSS = 5.0  # times the usual size of such a median
_SUSPICIOUS = 1.5  # times the price of a break, which normal shocks seldom reach


def excluded_dates(
    unlimited: MultiscaleSearch, partition: Partition, cuts: AllowedBreaks, alpha: float
) -> list[int]:
    """Return the rows at which the `unlimited` search would put a break that `cuts` rules out."""
    places = set()
    for start, date, stop in zip(
        partition.edges, partition.edges[1:], partition.edges[2:], strict=False
    ):
        allowed = cuts.between(start, stop)
        if not len(allowed) or date not in allowed[[0, -1]]:
            continue
        verdict = unlimited.scorer.test((start, stop))
        if verdict is None or verdict.pvalue >= alpha:
            continue
        (best,) = verdict.splits
        # A better place at the far end is another break, if it is one at all.
        if not allowed[0] <= best <= allowed[-1] and abs(best - date) < cuts.min_size:
            places.add(best)
    if np.diff(unlimited.scorer.noise.edges).min() < cuts.min_size:
        edges = np.array(unlimited.significant.edges)
        too_short = np.diff(edges) < cuts.min_size
        places.update(edges[1:-1][too_short[:-1] | too_short[1:]].tolist())
    return sorted(places - set(partition.edges))


def warn_of_breaks_in_the_trim(problem: BreakProblem, cuts: AllowedBreaks) -> None:
    """Warn if a test against one break cannot see the only breaks that there are."""
    allowed = cuts.between(0, cuts.n_rows)

    def are_all_trimmed(dates: tuple[int, ...]) -> bool:
        return bool(dates) and not any(allowed[0] <= date <= allowed[-1] for date in dates)

    if are_all_trimmed(problem.noise.edges[1:-1]):
        unlimited = unlimited_search(problem, UNASKED_LEVEL)
        if are_all_trimmed(dates := unlimited.significant.edges[1:-1]):
            remedy = "Lower trim, or use BreakDetector, which looks everywhere."
            warn_of_excluded_dates(problem, list(dates), cuts.min_size, remedy)


def warn_of_rare_errors(problem: BreakProblem, cuts: AllowedBreaks) -> None:
    """Warn if the score test's shortest sides may hold none of the errors that matter."""
    needed = int(_ROWS_PER_SKEW * problem.noise.squared_skewness)
    if cuts.min_size < needed:
        warn(
            f"The errors are as skewed as rare events, so sides of {cuts.min_size} rows are too "
            f"short for the p-value, which may be too small. Raise trim to leave {needed} rows, "
            "or use BreakDetector, which allows for this.",
            ShortSampleWarning,
        )


def warn_of_excluded_dates(
    problem: BreakProblem, rows: list[int], min_size: int, remedy: str
) -> None:
    shown = labels_at(problem.sample, rows)
    warn(
        f"The data point to a break at {shown}, which is ruled out because regimes must have "
        f"{min_size} {problem.steps}. It is therefore missed or misdated. {remedy}",
        BreakLimitWarning,
    )


def warn_of_unproven_breaks(scorer: MultiscaleScorer, partition: Partition, drifts: bool) -> None:
    """Warn of what would be a break, if the errors were not taken to be persistent."""
    sample = scorer.problem.sample
    near_misses = scorer.noise.near_misses
    if recent := _unproven_recent_moves(scorer.noise, partition):
        warn(
            f"The data have moved unusually far since {labels_at(sample, recent[:1])}, but too "
            "recently to prove a break, so none is reported there. Add rows, or use "
            "end_of_sample_test.",
            DoubtfulBreakWarning,
        )
    elif (rows := _failed_stretch(scorer, partition)) is not None:
        warn(
            f"The model fails badly from {labels_at(sample, rows[:1])} to "
            f"{labels_at(sample, rows[-1:])}, but these few rows cannot tell a break from a burst "
            "of noise, so none is reported there. Check what happened in those rows.",
            DoubtfulBreakWarning,
        )
    elif dates := [date for date in scorer.noise.dates_in_skewed if _is_new(date, partition)]:
        warn(
            f"The data seem to change at {labels_at(sample, dates)}, but their errors are too "
            "skewed to prove it for this model, so no break is reported there. Fit the series "
            "without a trend or regressors, or take its logarithm.",
            DoubtfulBreakWarning,
        )
    elif jumps := _unproven_jumps(scorer, partition):
        warn(
            f"The data jump at {labels_at(sample, jumps)} (the largest first), but their errors "
            "are persistent and heavy-tailed enough that this may be a large shock, so no break is "
            "reported there. Add season=, trend= or the regressors that explain the persistence, "
            "or give n_breaks.",
            DoubtfulBreakWarning,
        )
    elif near_misses and not partition.n_breaks and not drifts:
        warn(
            f"The data may break at {labels_at(sample, near_misses)}, but persistent noise "
            "explains them nearly as well, so no break is reported. Add rows, give n_breaks, or "
            "set noise='independent' if you know that the errors are.",
            DoubtfulBreakWarning,
        )


def warn_if_forward_filled(noise: NoiseModel) -> None:
    if noise.recorded is not None and any(map(is_forward_filled, noise.recorded)):
        warn(
            "The data hold each value for several rows, as they do when forward-filled. The "
            "repeats count as evidence, so breaks may be mere changes of value. Keep one row for "
            "each reading, or use criterion='size' for the main phases.",
            DoubtfulBreakWarning,
        )


def outlying_ends(noise: NoiseModel) -> list[int]:
    """Return the rows that cut off an end too short for a regime, but all far from the rest."""
    series = noise.linear.series
    if series is None or noise.is_absent or not noise.linear.may_have_outliers:
        return []
    errors = noise.linear.own_errors() + (0.0 if noise.outliers is None else noise.outliers)
    size, n = noise.cuts.min_size, noise.cuts.n_rows
    rows = set()
    for signs in np.sign(outlying_excess(errors, 2 * size - 1))[is_continuous(series)]:
        first, last = (int(np.argmin(end * end[0] > 0)) for end in (signs, signs[::-1]))
        rows |= {row for row, run in ((first, first), (n - last, last)) if 1 < run < size}
    return sorted(rows)


def _unproven_recent_moves(noise: NoiseModel, partition: Partition) -> list[int]:
    """Return the dates of large moves into the last rows, if no break accounts for them."""
    if not noise.is_dependent or not noise.linear.may_have_outliers:
        return []
    moves = filter(None, map(recent_move, noise.errors_of(partition.edges)))
    dates = sorted(each.date for each in moves if each.first - each.width > partition.edges[-2])
    return dates if dates and not outlying_ends(noise) else []


def _failed_stretch(scorer: MultiscaleScorer, partition: Partition) -> list[int] | None:
    """Return the first run of rows whose errors dwarf the rest, if a slope could be the cause."""
    noise = scorer.noise
    has_slopes = noise.regression.n_changing > 1 + scorer.problem.has_trend
    if noise.is_absent or not has_slopes or noise.series[0].chooser.may_be_discrete:
        return None
    errors = noise.errors_of(partition.edges) + noise.outlier_errors
    steps = np.abs(np.diff(errors)).max(0)
    sizes = ndimage.median_filter(steps, _SHORT_RUN)
    usual = quantile(sizes, 0.8)
    rows = np.flatnonzero(sizes > _GROSS * usual + 1e-9) + 1
    if not len(rows):
        return None
    return np.split(rows, np.flatnonzero(np.diff(rows) > _SAME_PLACE) + 1)[0].tolist()


def _unproven_jumps(scorer: MultiscaleScorer, partition: Partition) -> list[int]:
    """Return the jumps that would be breaks if the shocks to persistent noise were normal."""
    if not scorer.noise.is_dependent:
        return []
    jumps = []
    for contrast, date in filter(None, map(scorer.best_step, partition.segments)):
        price = break_penalty(max(contrast.df, 1), scorer.cuts.n_rows)
        if _is_new(date, partition) and contrast.wald > _SUSPICIOUS * price:
            jumps.append((contrast.wald, date))
    return [date for _, date in sorted(jumps, reverse=True)]


def _is_new(date: int, partition: Partition) -> bool:
    return all(abs(date - known) > _SAME_PLACE for known in partition.edges[1:-1])


def labels_at(sample: Sample, rows: Sequence[int]) -> str:
    return listing(map(format_label, sample.labels[sample.position_of(list(rows))]), 5)
