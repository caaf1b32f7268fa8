"""From a model to a p-value: the path, its functional, and a limit law or a bootstrap."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from sklearn_breaks import distributions
from sklearn_breaks._covariance import HAC
from sklearn_breaks._moments import MomentModel
from sklearn_breaks._options import check_choice, check_count
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans import paths
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._scans.noise.persistence import Persistence, estimate_persistence
from sklearn_breaks._scans.paths import Path
from sklearn_breaks._scans.score import calibrate, score_path
from sklearn_breaks._scans.splitter import Splitter
from sklearn_breaks._solvers import GELMethod, GMMMethod, Method
from sklearn_breaks._typing import Array
from sklearn_breaks.distributions import NullLaw
from sklearn_breaks.distributions._empirical import Empirical

HYPOTHESES = ("parameters", "overidentifying", "all")
_DRAWS_PER_TASK = 8


class Outcome(NamedTuple):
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

    def __post_init__(self) -> None:
        check_choice("hypothesis", self.hypothesis, HYPOTHESES)
        check_choice("functional", self.functional, ("sup", "ave", "exp"))
        check_count("n_bootstrap", self.n_bootstrap, 0)
        choices = {
            "parameters": list(paths.PARAMETER_STATISTICS),
            "overidentifying": list(paths.OVERIDENTIFYING_STATISTICS),
            "all": ["wald", "lm", "lr", "lr-restricted", "implied"],
        }[self.hypothesis]
        name = "statistic" + f", with hypothesis={self.hypothesis!r}," * (
            self.hypothesis != "parameters"
        )
        check_choice(name, self.statistic, ["auto", *choices])
        if self.statistic == "lr-restricted" and isinstance(self.method, GELMethod):
            raise ValueError("statistic='lr-restricted' needs GMM's weights. With GEL, use 'lr'.")

    @property
    def needs_persistence(self) -> bool:
        return self.statistic == "auto" or self.n_bootstrap > 0

    @property
    def is_implied_sum(self) -> bool:
        return self.hypothesis == "all" and self.statistic == "implied"

    def persistence(self, model: MomentModel, cuts: AllowedBreaks) -> Persistence:
        criterion = FirstStepCriterion(model.linearize())
        return estimate_persistence(criterion, Splitter.of(criterion, cuts), self.method.cov)

    def run(
        self,
        model: MomentModel,
        cuts: AllowedBreaks,
        splits: Array,
        workers: Workers,
        seed: tuple[int, ...],
        persistence: Persistence | None = None,
    ) -> Outcome:
        """Test at the splits. `cuts` is for the pilot, unless `persistence` is given."""
        if persistence is None and self.needs_persistence:
            persistence = self.persistence(model, cuts)
        path = self.path(model, splits, workers, persistence)
        statistic = self.reduce(path.values)
        law = self.law(path, splits, model.n_rows)
        if np.isnan(statistic) or not path.df:
            return Outcome(statistic, 0.0, law, path)
        if not self.n_bootstrap:
            return Outcome(statistic, float(law.logsf(statistic)), law, path)
        assert persistence is not None
        block = persistence.block_length(model.n_rows)
        draw = partial(self._draw, model.linearize(), cuts, splits, block, seed)
        tasks = np.array_split(np.arange(self.n_bootstrap), -(-self.n_bootstrap // _DRAWS_PER_TASK))
        draws = np.concatenate(workers.map(draw, tasks, "Bootstrap"))
        # A draw that failed counts against rejection.
        law = Empirical(np.where(np.isnan(draws), np.finfo(float).max, draws), add_one=True)
        return Outcome(statistic, float(np.log(law.sf(statistic))), law, path)

    def path(
        self, model: MomentModel, splits: Array, workers: Workers, persistence: Persistence | None
    ) -> Path:
        if model.exact:
            return Path.without_fits(np.zeros(len(splits)), 0)
        if self.is_implied_sum:
            return paths.implied_sum_path(model, self._tuned(model), splits)
        if self.hypothesis == "all":
            first, second = (
                replace(self, hypothesis=part).path(model, splits, workers, persistence)
                for part in HYPOTHESES[:2]
            )
            return first.plus(second)
        statistic = self.statistic
        if statistic == "auto" and self.hypothesis == "parameters":
            assert persistence is not None
            values, df = score_path(model.linearize(), splits, persistence.inflation)
            return Path.without_fits(calibrate(values, df, splits, model.n_rows), df)
        find = (
            paths.parameter_path if self.hypothesis == "parameters" else paths.overidentifying_path
        )
        statistic = "wald" if statistic == "auto" else statistic
        return find(model, self._tuned(model), splits, statistic, workers)

    def _tuned(self, model: MomentModel) -> Method:
        method = serially_robust(self.method) if self.statistic == "auto" else self.method
        if "implied" in self.statistic and isinstance(method.cov, HAC):
            assert isinstance(method, GMMMethod)
            # Probabilities weigh the rows as they are, so the kernel must do all the work.
            method = replace(method, cov=replace(method.cov, prewhiten=False))
        return method.tuned(model)

    def reduce(self, values: Array) -> float:
        return reduce_path(values, self.functional)

    def law(self, path: Path, splits: Array, n_rows: int) -> NullLaw:
        df, extra_df = max(path.df, 1), path.extra_df
        trim = (float(splits[0] / n_rows), float(splits[-1] / n_rows))
        if self.is_implied_sum:
            return distributions.implied_sum(df, trim, functional=self.functional)
        if self.functional != "sup":
            family = distributions.ave_wald if self.functional == "ave" else distributions.exp_wald
            return family(df, trim, extra_df=extra_df)
        if len(splits) == 1:
            return distributions.chi2(df + extra_df)
        if splits[-1] - splits[0] + 1 == len(splits):
            return distributions.sup_wald(df, trim, n_samples=n_rows, extra_df=extra_df)
        # Repeated timestamps thin the grid; widen the range so that it keeps its end points.
        grid = max(round((len(splits) - 1) * n_rows / (splits[-1] - splits[0])), 2)
        first = max(splits[0] * grid // n_rows, 1)
        last = min(first + len(splits) - 1, grid - 1)
        return distributions.sup_wald(
            df, (first / grid, last / grid), n_samples=grid, extra_df=extra_df
        )

    def _draw(
        self,
        model: MomentModel,
        cuts: AllowedBreaks,
        splits: Array,
        block: int,
        seed: tuple[int, ...],
        draws: Array,
    ) -> Array:
        """Return the statistic on samples whose errors change sign a block at a time.

        Each row keeps its own error, and so its variance; each block keeps its correlations.
        """
        found = []
        for index in draws:
            rng = np.random.default_rng([*seed, index])
            signs = rng.choice([-1.0, 1.0], size=model.n_rows // block + 2).repeat(block)
            sample = model.linearize().resample(signs[rng.integers(block) :][: model.n_rows])
            persistence = self.persistence(sample, cuts) if self.statistic == "auto" else None
            found.append(self.reduce(self.path(sample, splits, Workers(), persistence).values))
        return np.array(found)


def reduce_path(values: Array, functional: str) -> float:
    """Return the "sup", "ave" or "exp" of a path, leaving out failed candidates."""
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan
    if functional == "exp":
        return float(special.logsumexp(values / 2) - np.log(len(values)))
    return float(values.max() if functional == "sup" else values.mean())


def serially_robust(method: Method) -> GMMMethod:
    """Return two-step GMM with the estimator's HAC variance, or else the default one."""
    cov = method.cov if isinstance(method.cov, HAC) else HAC()
    return GMMMethod(cov=cov, max_iter=method.max_iter, tol=method.tol)
