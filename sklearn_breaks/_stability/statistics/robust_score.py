"""The default statistic: a score that allows for heteroskedasticity and serial correlation."""

from sklearn_breaks._gmm.covariance import HAC
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import GMMMethod, Method
from sklearn_breaks._noise.persistence import Persistence
from sklearn_breaks._panel.period_models import short_panel_of
from sklearn_breaks._panel.short_panel_scan import ShortPanelScan
from sklearn_breaks._search.score_statistic import calibrate, score_path
from sklearn_breaks._stability.paths import (
    Path,
)
from sklearn_breaks._stability.statistics.base import Statistic
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array


class _RobustScore(Statistic):
    """Needs no refits for the parameters. The restrictions get O, with a HAC variance."""

    def tuned(self, method: Method, model: MomentModel) -> Method:
        return serially_robust(method).tuned(model)

    def parameter_path(
        self,
        model: MomentModel,
        method: Method,
        splits: Array,
        workers: Workers,
        persistence: Persistence | None = None,
    ) -> Path:
        if (short := short_panel_of(model)) is not None:
            return Path.without_fits(*ShortPanelScan(short, splits).path())
        assert persistence is not None
        values, df = score_path(model.linearize(), splits, persistence.inflation)
        return Path.without_fits(calibrate(values, df, splits, model.n_rows), df)


class _IndependentScore(_RobustScore):
    """The same for errors that the user declares independent, which need no kernel."""

    def tuned(self, method: Method, model: MomentModel) -> Method:
        return GMMMethod(max_iter=method.max_iter, tol=method.tol)


def serially_robust(method: Method) -> GMMMethod:
    """Return two-step GMM with the estimator's HAC variance, or else the default one."""
    cov = method.cov if isinstance(method.cov, HAC) else HAC()
    return GMMMethod(cov=cov, max_iter=method.max_iter, tol=method.tol)


SCORE = _RobustScore("score", parameters=None, needs_persistence=True)
INDEPENDENT_SCORE = _IndependentScore("score", parameters=None, needs_persistence=True)
