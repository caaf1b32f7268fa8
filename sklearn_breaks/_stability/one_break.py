"""From a model to a p-value: the path, its functional, and a limit law or a bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._noise.persistence import Persistence
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.noise_model import NoiseModel
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.bootstrap import bootstrap_law
from sklearn_breaks._stability.one_break_law import FUNCTIONALS, NO_PRIOR, Prior, reduce_path
from sklearn_breaks._stability.paths import Path
from sklearn_breaks._stability.prefix_windows import has_prefix_windows
from sklearn_breaks._stability.smoothed import corrected
from sklearn_breaks._stability.statistics import STATISTICS
from sklearn_breaks._stability.statistics.base import HYPOTHESES, ONE_SIDE, Statistic
from sklearn_breaks._stability.statistics.robust_score import INDEPENDENT_SCORE
from sklearn_breaks._stability.work_limit import check_work
from sklearn_breaks._utils.options import check_choice, check_count
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import NullLaw
from sklearn_breaks.distributions._empirical import Empirical


class OneBreakOutcome(NamedTuple):
    statistic: float  # NaN if every candidate failed
    log_pvalue: float
    law: NullLaw
    path: Path

    @property
    def pvalue(self) -> float:
        if np.isnan(self.statistic):
            return np.nan
        # Going through the log would put a bootstrap's 0.05 a hair above 0.05.
        exact = isinstance(self.law, Empirical)
        return float(self.law.sf(self.statistic) if exact else np.exp(self.log_pvalue))


@dataclass(frozen=True)
class OneBreakTest:
    """A test against one break."""

    method: Method
    hypothesis: str = "parameters"
    statistic: str = "auto"
    functional: str = "sup"
    n_bootstrap: int = 0
    independent: bool = False  # whether the user declares that the errors are
    prior: Prior = NO_PRIOR
    # Maps the degrees of freedom, the splits and the number of rows to the statistic's law.
    sup_law: Callable[[int, Array, int], NullLaw] | None = None

    def __post_init__(self) -> None:
        check_choice("hypothesis", self.hypothesis, (*HYPOTHESES, *ONE_SIDE))
        check_choice("functional", self.functional, FUNCTIONALS)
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
        if self.independent and self.statistic == "auto":
            return INDEPENDENT_SCORE
        return STATISTICS[self.statistic]

    @property
    def needs_noise(self) -> bool:
        return self.definition.needs_persistence or self.n_bootstrap > 0

    def cleaned(self, problem: BreakProblem) -> BreakProblem:
        """Return the problem as this test sees it: the default one pulls in outliers."""
        return problem.without_outliers() if self.definition.needs_persistence else problem

    def run(
        self, problem: BreakProblem, model: MomentModel, splits: Array, workers: Workers, *seed: int
    ) -> OneBreakOutcome:
        """Test the problem's model, or a segment of it, at the splits."""
        if not self.definition.needs_persistence:
            problem.warn_if_few_for_variance(int(splits[0]))
        noise = problem.noise if self.needs_noise and problem.has_noise_model else None
        persistence = None if noise is None else noise.persistence
        path = self.path(model, splits, workers, persistence)
        statistic = self.reduce(path.values)
        law = self.law(path, splits, model.n_rows)
        if np.isnan(statistic) or not path.df:
            return OneBreakOutcome(statistic, 0.0, law, path)
        if not self.n_bootstrap:
            return OneBreakOutcome(statistic, float(law.logsf(statistic)), law, path)
        assert noise is not None
        is_refitted = self.definition.parameters is not None or self.hypothesis != "parameters"
        has_sums = has_prefix_windows(model.linearize(), self.method) and not self.definition.by_row
        n_fits = self.n_bootstrap * (len(splits) if is_refitted and not has_sums else 1)
        check_work(n_fits, model, workers, "Lower n_bootstrap, or use the limit law.")
        block = noise.persistence.block_length(model.n_rows)
        cuts = AllowedBreaks(model.n_rows, noise.cuts.min_size, np.r_[0, splits, model.n_rows])
        of_draw = partial(self._statistic_of_draw, cuts, splits, noise.independent)
        law = bootstrap_law(of_draw, model.linearize(), self.n_bootstrap, block, seed, workers)
        return OneBreakOutcome(statistic, float(np.log(law.sf(statistic))), law, path)

    def path(
        self, model: MomentModel, splits: Array, workers: Workers, persistence: Persistence | None
    ) -> Path:
        if model.exact:
            return Path.without_fits(np.zeros(len(splits)), 0)
        if self.hypothesis == "parameters":
            return self.definition.parameter_path(model, self.method, splits, workers, persistence)
        if self.hypothesis == "all":
            return self.definition.joint_path(model, self.method, splits, workers, persistence)
        return self.definition.overidentifying_path(
            model, self.method, splits, workers, self.hypothesis
        )

    def reduce(self, values: Array) -> float:
        return reduce_path(values, self.functional, self.prior)

    def law(self, path: Path, splits: Array, n_rows: int) -> NullLaw:
        if self.sup_law is not None:
            limit = self.sup_law(max(path.df, 1), splits, n_rows)
        else:
            limit = self.definition.law(
                self.hypothesis, self.functional, path, splits, n_rows, self.prior
            )
        return corrected(limit, self.method, splits, n_rows) if self._fits_sides else limit

    @property
    def _fits_sides(self) -> bool:
        """Whether the statistic comes from the estimator's own fits on each side of a split."""
        is_partial_sum = self.hypothesis == "all" and self.definition.by_row
        return self.definition.parameters is not None and not is_partial_sum

    def _statistic_of_draw(
        self, cuts: AllowedBreaks, splits: Array, independent: bool, draw: MomentModel
    ) -> float:
        persistence = None
        if self.definition.needs_persistence:
            persistence = NoiseModel(draw, cuts, self.method.cov, independent).persistence
        return self.reduce(self.path(draw, splits, Workers(), persistence).values)
