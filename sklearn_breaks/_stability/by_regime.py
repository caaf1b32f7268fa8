"""The overidentifying restrictions in each regime by itself: where does a model fail?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from sklearn_breaks._gmm.hypothesis import HypothesisTest, chi_square_test, tabulate
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import Side
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._search.splitter import Segment
from sklearn_breaks._stability.functional import Functional
from sklearn_breaks._stability.one_break import OneBreakTest
from sklearn_breaks._stability.paths import as_bridge, squared_bridge, standardized_sums
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array

_NULL = "the overidentifying restrictions hold within each regime"
_ENOUGH_POWER = 0.8  # the convention; with less, passing a test says little


class RegimeTests:
    """The J tests of two or more regimes."""

    def __init__(self, test: OneBreakTest, segments: Sequence[Segment], alpha: float) -> None:
        self.problem = test.problem
        self.segments = segments
        self.tests = [_j_test(test, segment) for segment in segments]
        # Once some regime is known to fail, at most all but one can be blamed wrongly.
        self.level = alpha / (len(segments) - 1)

    @cached_property
    def table(self) -> pd.DataFrame:
        starts, stops = np.transpose(self.segments)
        sample = self.problem.sample
        first_rows = self.problem.first_rows()
        table = tabulate(dict(enumerate(self.tests)))
        table.insert(0, "first", sample.labels[sample.position_of(starts)])
        table.insert(1, "last", sample.labels[sample.positions[stops - 1]])
        table.insert(2, "rows", first_rows[stops] - first_rows[starts])
        table["fails"] = table["p-value"] < self.level
        return table.reset_index(drop=True)

    @classmethod
    def around_change(cls, test: OneBreakTest, splits: Array, alpha: float) -> Self:
        """Test each side of the split at which the overidentifying moments' mean changes most.

        O peaks there too in the limit, but a failure inflates its own side's variance, which
        flattens the peak. The p-values allow for the choice of the split.
        """
        model = test.problem.model
        sums = standardized_sums(model, _fit(test, model, 0), np.eye(model.n_params))[1]
        peak = splits[squared_bridge(as_bridge(sums), splits).argmax()]
        regimes = cls(test, [(0, peak), (peak, model.n_rows)], alpha)
        for side, found in enumerate(regimes.tests):
            if found.df:
                law = Functional().one_side_law(side, found.df, splits, model.n_rows)
                regimes.tests[side] = replace(found, law=law, pvalue=law.sf(found.statistic))
        return regimes

    def total(self) -> HypothesisTest:
        statistic = sum(test.statistic for test in self.tests)
        df = sum(test.df for test in self.tests)
        return chi_square_test("O test at the estimated breaks", _NULL, statistic, df)

    def describe_failure(self) -> str:
        """Say in which regimes the restrictions fail, and what can be said of the others."""
        fails = self.table["fails"].to_numpy()
        if not fails.any():
            return "No one part of the sample shows the failure by itself."
        if fails.all() and len(fails) == 2:
            return f"They fail both before {format_label(self.table['first'][1])} and after it."
        if fails.all():
            return "They fail in every regime."
        has_power = self._power(fails) >= _ENOUGH_POWER
        sentence = f"They fail {self._spans(fails)}"
        if (cleared := ~fails & has_power).any():
            sentence += f", and show no fault {self._spans(cleared)}"
        if (unclear := ~fails & ~has_power).any():
            sentence += f"; {self._spans(unclear)} the rows are too few to tell"
        return sentence + "."

    def _power(self, fails: Array) -> Array:
        """Return each regime's chance of showing the mildest failure that was found."""
        statistics, df, rows = self.table[["statistic", "df", "rows"]].to_numpy(float).T
        excess = ((statistics - df) / rows)[fails].min()
        critical_values = [test.critical_value(self.level) for test in self.tests]
        return 1 - special.chndtr(critical_values, df, excess * rows)

    def _spans(self, chosen: Array) -> str:
        firsts = [format_label(label) for label in self.table["first"]]
        lasts = [format_label(label) for label in self.table["last"]]
        spans = [f"from {first} to {last}" for first, last in zip(firsts, lasts, strict=True)]
        spans[0] = f"before {firsts[1]}"
        spans[-1] = f"from {firsts[-1]} on"
        return " and ".join(np.array(spans)[chosen])


def _j_test(test: OneBreakTest, segment: Segment) -> HypothesisTest:
    """Return one regime's J test, under the variance of `test`."""
    model = test.problem.segment(*segment)
    side = _fit(test, model, segment[0])
    statistic = 0.0 if model.exact else side.criterion[0]
    return chi_square_test("J test", _NULL, statistic, max(model.n_moments - model.n_params, 0))


def _fit(test: OneBreakTest, model: MomentModel, first_row: int) -> Side:
    side, status = fit_whole(model, test.method.tuned(model))
    status.require_ok(f"the regime from row {first_row}", "Raise trim or max_iter.")
    return side
