"""Refusing refits that would take too long."""

from sklearn_breaks._moments import MomentModel

# Rows squared times moments: about ten minutes of one core for a linear model.
MOST_WORK = 1e10
_LINEAR_TIME = (
    "These take linear time: statistic='auto' for the parameters, sowell_test for the "
    "overidentifying restrictions, and dating='linearized' in BreakDetector."
)


def check_work(model: MomentModel, n_splits: int, remedy: str = _LINEAR_TIME) -> None:
    if n_splits * model.n_rows * model.n_moments > MOST_WORK:
        limit = int((MOST_WORK * model.n_rows / n_splits / model.n_moments) ** 0.5)
        raise ValueError(
            f"Refitting at every candidate takes quadratic time, and with {model.n_moments} "
            f"moments is limited to about {limit:,} rows; there are {model.n_rows:,}. {remedy}"
        )
