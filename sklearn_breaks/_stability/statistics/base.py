"""What every stability statistic provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from sklearn_breaks._stability.paths import (
    BOTH_SIDES,
    SideFormula,
    j_of_side,
    overidentifying_path,
    parameter_path,
)
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.split_fits import Formula

# Each hypothesis, with its null in words.
NULLS = {
    "parameters": "the parameters are constant",
    "overidentifying": "the overidentifying restrictions hold throughout",
    "all": "the moment conditions hold throughout, with constant parameters",
    "overidentifying-before": "the overidentifying restrictions hold before the break",
    "overidentifying-after": "the overidentifying restrictions hold after the break",
}
HYPOTHESES = ("parameters", "overidentifying", "all")  # those about both sides
ONE_SIDE = ("overidentifying-before", "overidentifying-after")


@dataclass(frozen=True)
class Statistic:
    """A statistic that is chi-square at any one split if the model is stable.

    Attributes
    ----------
    label
        Its name in results, as in "sup-Wald test".
    parameters
        Its formula for a change in the parameters. None if the `shortcut` always applies.
    overidentifying
        Its formula for the overidentifying restrictions on one side. The sides' are added.
    hypotheses
        Those that it serves. For "all", the two formulas are added.
    by_row
        Whether the formulas need the rows themselves, and not only sums over each side.
    needs_weights
        Whether it is defined for GMM only.
    shortcut
        Gives the path of `parameters` with no refits, or None where it does not apply.
    """

    label: str
    parameters: Formula | None
    overidentifying: SideFormula = j_of_side
    hypotheses: tuple[str, ...] = tuple(NULLS)
    by_row: bool = False
    needs_weights: bool = False
    shortcut: Callable[[Scan], Path | None] = lambda scan: None

    def name(self, hypothesis: str) -> str:
        is_o = hypothesis.startswith("overidentifying") and self.overidentifying is j_of_side
        return "O" if is_o else self.label

    def path(self, scan: Scan, hypothesis: str = "parameters") -> Path:
        if scan.model.exact:
            return scan.path(0.0, 0)
        if hypothesis == "all":
            return self.path(scan).plus(self.path(scan, "overidentifying"))
        if hypothesis == "parameters":
            formula = cast(Formula, self.parameters)
            return self.shortcut(scan) or parameter_path(scan, formula, self.by_row)
        sides = (ONE_SIDE.index(hypothesis),) if hypothesis in ONE_SIDE else BOTH_SIDES
        return overidentifying_path(scan, self.overidentifying, sides, self.by_row)
