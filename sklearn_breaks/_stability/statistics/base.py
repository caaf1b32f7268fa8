"""What every stability statistic provides."""

from collections.abc import Callable
from dataclasses import dataclass

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._noise.persistence import Persistence
from sklearn_breaks._stability.one_break_law import NO_PRIOR, Prior, limit_law, one_side_law
from sklearn_breaks._stability.paths import (
    BOTH_SIDES,
    Path,
    SideFormula,
    j_of_side,
    overidentifying_path,
    parameter_path,
)
from sklearn_breaks._stability.split_fits import Formula
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import NullLaw

HYPOTHESES = ("parameters", "overidentifying", "all")
# The hypotheses about one side of the break, and that side.
ONE_SIDE = {"overidentifying-before": 0, "overidentifying-after": 1}

# Gives the parameters' path with no refits, or None where it does not apply.
Shortcut = Callable[[MomentModel, Method, Array], Path | None]


@dataclass(frozen=True)
class Statistic:
    """A statistic that is chi-square at any one split if the model is stable.

    Attributes
    ----------
    label
        Its name in results, as in "sup-Wald test".
    parameters
        Its formula for a change in the parameters. None if it never needs refits.
    overidentifying
        Its formula for the overidentifying restrictions on one side. The sides' are added.
    hypotheses
        Those that it serves. For "all", the two formulas are added.
    by_row
        Whether the formulas need the rows themselves, and not only sums over each side.
    needs_weights
        Whether it is defined for GMM only.
    needs_persistence
        Whether its path uses the estimate of the noise.
    shortcut
        A quicker way to the same path of `parameters`.
    """

    label: str
    parameters: Formula | None
    overidentifying: SideFormula = j_of_side
    hypotheses: tuple[str, ...] = (*HYPOTHESES, *ONE_SIDE)
    by_row: bool = False
    needs_weights: bool = False
    needs_persistence: bool = False
    shortcut: Shortcut | None = None

    def name(self, hypothesis: str) -> str:
        is_o = hypothesis.startswith("overidentifying") and self.overidentifying is j_of_side
        return "O" if is_o else self.label

    def tuned(self, method: Method, model: MomentModel) -> Method:
        """Return the method of the fits behind the statistic."""
        return method.tuned(model)

    def parameter_path(
        self,
        model: MomentModel,
        method: Method,
        splits: Array,
        workers: Workers,
        persistence: Persistence | None = None,
    ) -> Path:
        method = self.tuned(method, model)
        path = self.shortcut(model, method, splits) if self.shortcut else None
        if path is not None:
            return path
        assert self.parameters is not None
        return parameter_path(model, method, splits, self.parameters, workers, by_row=self.by_row)

    def overidentifying_path(
        self,
        model: MomentModel,
        method: Method,
        splits: Array,
        workers: Workers,
        hypothesis: str = "overidentifying",
    ) -> Path:
        method = self.tuned(method, model)
        sides = (ONE_SIDE[hypothesis],) if hypothesis in ONE_SIDE else BOTH_SIDES
        return overidentifying_path(
            model, method, splits, self.overidentifying, workers, sides=sides, by_row=self.by_row
        )

    def joint_path(
        self,
        model: MomentModel,
        method: Method,
        splits: Array,
        workers: Workers,
        persistence: Persistence | None = None,
    ) -> Path:
        """Return the path for the hypothesis "all"."""
        first = self.parameter_path(model, method, splits, workers, persistence)
        return first.plus(self.overidentifying_path(model, method, splits, workers))

    def law(
        self,
        hypothesis: str,
        functional: str,
        path: Path,
        splits: Array,
        n_rows: int,
        prior: Prior = NO_PRIOR,
    ) -> NullLaw:
        if hypothesis in ONE_SIDE:
            return one_side_law(ONE_SIDE[hypothesis], functional, path, splits, n_rows, prior)
        return limit_law(functional, path, splits, n_rows, prior)
