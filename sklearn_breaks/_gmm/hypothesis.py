"""The result of a hypothesis test."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from sklearn_breaks._utils.options import check_between
from sklearn_breaks._utils.summary import Reported, Summary, format_number, format_pvalue
from sklearn_breaks.distributions._base import NullLaw
from sklearn_breaks.distributions._chi2 import chi2

Label = TypeVar("Label")


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Reported):
    """The outcome of a test.

    Attributes
    ----------
    name : str
    null : str
        The null hypothesis in words.
    statistic : float
    pvalue : float
    df : int
        The number of restrictions tested.
    law : NullLaw or None
        The statistic's distribution under the null. It is None, and the p-value NaN, when
        there is nothing to test, as with the J test of an exactly identified model.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    df: int
    law: NullLaw | None

    def critical_value(self, alpha: float = 0.05) -> float:
        """Return the value above which the statistic rejects the null at level `alpha`."""
        check_between("alpha", alpha, 0, 1)
        return np.nan if self.law is None else self.law.isf(alpha)

    def summary(self) -> Summary:
        """Return the outcome as a report."""
        facts = {"Null": self.null, "Statistic": format_number(self.statistic)}
        facts["p-value"] = format_pvalue(self.pvalue)
        facts["5% critical value"] = format_number(self.critical_value())
        facts["Restrictions"] = str(self.df)
        return Summary(self.name, facts | self._details())

    def _details(self) -> dict[str, str]:
        return {}


def chi_square_test(name: str, null: str, statistic: float, df: int) -> HypothesisTest:
    if df == 0:
        return HypothesisTest(name, "none: the model is exactly identified", 0.0, np.nan, 0, None)
    law = chi2(df)
    return HypothesisTest(name, null, float(statistic), law.sf(statistic), df, law)


def tabulate(tests: Mapping[Label, HypothesisTest]) -> pd.DataFrame:
    rows = [(test.statistic, test.df, test.pvalue) for test in tests.values()]
    return pd.DataFrame(rows, index=list(tests), columns=["statistic", "df", "p-value"])
