"""From a model to a p-value: the path, its functional, and a limit law or a bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.covariance import HAC
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import GMMMethod, Method
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.noise_model import NoiseModel
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.bootstrap import bootstrap_law
from sklearn_breaks._stability.functional import Functional
from sklearn_breaks._stability.prefix_windows import has_prefix_windows
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.smoothed import bartlett_factor
from sklearn_breaks._stability.statistics import STATISTICS
from sklearn_breaks._stability.statistics.base import NULLS, ONE_SIDE, Statistic
from sklearn_breaks._stability.work_limit import check_work
from sklearn_breaks._utils.options import check_choice, check_count
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import NullLaw
from sklearn_breaks.distributions._scaled import Scaled


class OneBreakOutcome(NamedTuple):
    statistic: float  # NaN, as the p-values are, if every candidate failed
    pvalue: float
    log_pvalue: float
    law: NullLaw
    path: Path


@dataclass(frozen=True)
class OneBreakTest:
    """A test of a problem's model, or of its segments, against one break."""

    problem: BreakProblem
    hypothesis: str = "parameters"
    statistic: str = "auto"
    functional: Functional = field(default_factory=Functional)
    n_bootstrap: int = 0
    workers: Workers = field(default_factory=Workers)
    # Replaces the functional's law. It takes the degrees of freedom, the splits and the rows.
    sup_law: Callable[[int, Array, int], NullLaw] | None = None

    def __post_init__(self) -> None:
        check_choice("hypothesis", self.hypothesis, NULLS)
        check_count("n_bootstrap", self.n_bootstrap, 0)
        option = "statistic"
        if self.hypothesis != "parameters":
            option += f", with hypothesis={self.hypothesis!r},"
        choices = [name for name, each in STATISTICS.items() if self.hypothesis in each.hypotheses]
        check_choice(option, self.statistic, choices)
        if self.definition.needs_weights and not self.method.has_weights:
            raise ValueError(
                f"statistic={self.statistic!r} needs GMM's weights. With GEL, use 'lr'."
            )

    @property
    def definition(self) -> Statistic:
        return STATISTICS[self.statistic]

    @property
    def is_default(self) -> bool:
        """Whether the statistic is the one that rests on the problem's model of the noise."""
        return self.statistic == "auto"

    @property
    def method(self) -> Method:
        """The estimator's own method, or for the default statistic two-step GMM with HAC."""
        method = self.problem.method
        if not self.is_default:
            return method
        hac = method.cov if isinstance(method.cov, HAC) else HAC()
        cov = "robust" if self.problem.independent else hac
        return GMMMethod(cov=cov, max_iter=method.max_iter, tol=method.tol)

    def cleaned(self) -> BreakProblem:
        """Return the problem as this test sees it: the default one winsorises outliers."""
        return self.problem.without_outliers() if self.is_default else self.problem

    def run(self, model: MomentModel, splits: Array, *seed: int) -> OneBreakOutcome:
        """Test the problem's model, or a segment of it, at the splits."""
        problem = self.problem
        scan = Scan(model, self.method, splits, self.workers)
        if not self.is_default:
            problem.warn_if_few_for_variance(int(splits[0]))
        elif problem.has_noise_model:
            scan = replace(scan, inflation=problem.noise.persistence.inflation)
        path = self.definition.path(scan, self.hypothesis)
        statistic = self.functional(path.values)
        law = self.law(path, splits, model.n_rows)
        if np.isnan(statistic):
            return OneBreakOutcome(statistic, np.nan, np.nan, law, path)
        if path.df and self.n_bootstrap:
            law = self._bootstrap(scan, seed)
            # Going through the log would put a p-value of 0.05 just above 0.05.
            return OneBreakOutcome(statistic, law.sf(statistic), law.logsf(statistic), law, path)
        log_pvalue = law.logsf(statistic) if path.df else 0.0
        return OneBreakOutcome(statistic, float(np.exp(log_pvalue)), log_pvalue, law, path)

    def law(self, path: Path, splits: Array, n_rows: int) -> NullLaw:
        """Return the limit law, with the correction that smoothed GEL's refits need."""
        df = max(path.df, 1)
        if (self.statistic, self.hypothesis) == ("implied", "all"):
            return self.functional.implied_sum_law(df, splits, n_rows)
        if self.sup_law is not None:
            limit = self.sup_law(df, splits, n_rows)
        elif self.hypothesis in ONE_SIDE:
            side = ONE_SIDE.index(self.hypothesis)
            limit = self.functional.one_side_law(side, df, splits, n_rows)
        else:
            limit = self.functional.law(df, splits, n_rows, path.extra_df)
        factor = bartlett_factor(self.method, splits, n_rows) if self.definition.parameters else 1
        return limit if factor == 1 else Scaled(limit, factor)

    def _bootstrap(self, scan: Scan, seed: tuple[int, ...]) -> NullLaw:
        problem = self.problem
        definition = self.definition
        hypothesis = self.hypothesis
        functional = self.functional
        splits = scan.splits
        method = scan.method
        linear = scan.model.linearize()
        is_refitted = definition.parameters is not None or hypothesis != "parameters"
        has_sums = has_prefix_windows(linear, problem.method) and not definition.by_row
        n_fits = self.n_bootstrap * (len(splits) if is_refitted and not has_sums else 1)
        check_work(n_fits, scan.model, self.workers, "Lower n_bootstrap, or use the limit law.")
        n = linear.n_rows
        cuts = AllowedBreaks(n, problem.noise.cuts.min_size, np.r_[0, splits, n])
        noise_options = (cuts, problem.method.cov, problem.independent) if self.is_default else None

        # This goes to the workers, so it must not refer to the problem, which holds the data.
        def statistic(draw: MomentModel) -> float:
            of_draw = Scan(draw, method, splits)
            if noise_options:
                inflation = NoiseModel(draw, *noise_options).persistence.inflation
                of_draw = replace(of_draw, inflation=inflation)
            return functional(definition.path(of_draw, hypothesis).values)

        block = problem.noise.persistence.block_length(n)
        return bootstrap_law(statistic, linear, self.n_bootstrap, block, seed, self.workers)
