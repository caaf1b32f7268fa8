"""Refusing refits and bootstrap draws that would take too long, by a count of their work."""

from sklearn_breaks._gmm.moments.base import MomentModel
from sklearn_breaks._utils.parallel import Workers

# Fits times rows times the entries of a row's Jacobian: some ten minutes of one core.
MAX_WORK = 1e10
LINEAR_TIME = (
    "These take linear time: statistic='auto' for the parameters, sowell_test for the "
    "overidentifying restrictions, and the default dating of BreakDetector."
)


def check_work(n_fits: float, model: MomentModel, workers: Workers, remedy: str) -> None:
    """Raise if so many fits to all the model's rows are more than the workers should take on."""
    work = n_fits * model.n_rows * model.n_moments * (model.n_params + 1)
    excess = work / (MAX_WORK * workers.count)
    if excess > 1:
        raise ValueError(
            f"This needs about {n_fits:,.0f} fits to {model.n_rows:,} rows, which is "
            f"{excess:,.1f} times the limit on work (some ten minutes of one core). More workers "
            f"(n_jobs) raise the limit. {remedy}"
        )
