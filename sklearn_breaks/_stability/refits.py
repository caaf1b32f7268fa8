"""A scan of a model over the candidate splits, with a fit to both sides of each if need be."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import Method, Status, with_block_estimates
from sklearn_breaks._search.score_statistic import score_path
from sklearn_breaks._stability.prefix_windows import has_prefix_windows, prefix_windows
from sklearn_breaks._stability.split_fits import Formula, SplitFits
from sklearn_breaks._stability.work_limit import LINEAR_TIME, check_work
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array


class Path(NamedTuple):
    """A statistic at each split, with the dimensions of its limit.

    For most statistics that is a squared standardised Brownian bridge of dimension `df`, plus an
    independent chi-square with `extra_df` degrees of freedom.
    """

    values: Array  # (n_splits,); NaN where a fit failed
    status: Array  # of each fit
    df: int
    extra_df: int = 0

    def plus(self, other: "Path") -> "Path":
        status = np.maximum(self.status, other.status)
        return Path(
            self.values + other.values, status, self.df + other.df, self.extra_df + other.extra_df
        )


@dataclass(frozen=True)
class Scan:
    """A model, the method that fits it, and the rows at which it may be split."""

    model: MomentModel
    method: Method
    splits: Array
    workers: Workers = field(default_factory=Workers)
    # For the default statistic: each score's long-run variance over its variance.
    inflation: Array | None = None

    @cached_property
    def tuned(self) -> Method:
        """The method with one bandwidth for all the splits."""
        return self.method.tuned(self.model)

    @property
    def some_splits(self) -> Array:
        """Enough of the splits to tell a rank."""
        return self.splits[:: max(len(self.splits) // 8, 1)]

    @cached_property
    def changing_rank(self) -> int:
        """How many parameters can differ across a split. A step dummy's cannot."""
        return score_path(self.model.linearize(), self.some_splits)[1]

    def path(self, values: ArrayLike, df: int, status: ArrayLike = Status.OK) -> Path:
        """Return a path, in which a single value or status stands for every split."""
        return Path(np.full(len(self.splits), values), np.full(len(self.splits), status), df)

    def refit(
        self, formulas: Sequence[Formula], where: Array | bool = True, by_row: bool = False
    ) -> tuple[Array, Array]:
        """Return the formulas' values (n_formulas, n_splits), and each split's status.

        Both are zero outside the mask `where`. GMM on an affine model takes linear time, unless a
        formula needs the data `by_row`.
        """
        model = self.model
        where = np.full(len(self.splits), where)
        splits = self.splits[where]
        table = np.zeros((len(formulas) + 1, len(where)))
        if len(splits) and not by_row and has_prefix_windows(model, self.method):
            blocks = prefix_windows(model.linearize(), self.tuned.as_gmm(), splits)
            found = [_evaluate(SplitFits(sides, self.tuned, {}), formulas) for sides in blocks]
            table[:, where] = np.hstack(found)
        elif len(splits):
            check_work(len(splits), model, self.workers, LINEAR_TIME)
            batches = in_batches(model, splits)
            # The tasks depend on the data alone, so that results do not depend on `n_jobs`.
            size = max(3, len(batches) // 256)
            tasks = [batches[i : i + size] for i in range(0, len(batches), size)]
            model = with_block_estimates(model, self.method.max_iter)
            task = partial(_refit_in_turn, model, self.tuned, formulas)
            table[:, where] = np.hstack(self.workers.map(task, tasks, "Candidates"))
        return table[:-1], table[-1].astype(int)


def in_batches(model: MomentModel, items: Array) -> list[Array]:
    """Divide the items, each of which is a fit to all the model's rows, into batches."""
    # Batches fill the cache. A user's function gains nothing from them, and more from warm starts.
    largest = 128 if model.is_affine else 8
    size = np.clip(2**16 // (model.n_rows * model.n_moments), 1, largest)
    return np.array_split(items, -(-len(items) // size))


def _refit_in_turn(
    model: MomentModel, method: Method, formulas: Sequence[Formula], batches: list[Array]
) -> Array:
    """Evaluate batches of splits, each from the warm starts that the one before leaves."""
    starts: dict[int, Array] = {}
    return np.hstack(
        [_evaluate(SplitFits.at(model, splits, method, starts), formulas) for splits in batches]
    )


@np.errstate(all="ignore")
def _evaluate(fits: SplitFits, formulas: Sequence[Formula]) -> Array:
    """Return a row for each formula, then the status."""
    values = np.array([formula(fits) for formula in formulas], dtype=float)
    status = fits.status
    status[~np.isfinite(values).all(0) & (status == Status.OK)] = Status.NOT_FINITE
    # With no probabilities under which the sides agree, the likelihood ratio is infinite.
    values[:, status == Status.INCOMPATIBLE] = np.inf
    status[status == Status.INCOMPATIBLE] = Status.OK
    return np.vstack([np.where(status, np.nan, np.maximum(values, 0.0)), status])
