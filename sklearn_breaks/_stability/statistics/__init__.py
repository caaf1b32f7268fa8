"""The stability statistics, a file a family, and the table that `statistic=` chooses from."""

from sklearn_breaks._stability.statistics.base import Statistic
from sklearn_breaks._stability.statistics.implied import IMPLIED, IMPLIED_M1, IMPLIED_M2
from sklearn_breaks._stability.statistics.lm import LM, LM_FULL, LM_RESTRICTED
from sklearn_breaks._stability.statistics.lr import LR, LR_RESTRICTED
from sklearn_breaks._stability.statistics.robust_score import SCORE
from sklearn_breaks._stability.statistics.wald import WALD

STATISTICS: dict[str, Statistic] = {
    "auto": SCORE,
    "wald": WALD,
    "lm": LM,
    "lm-full": LM_FULL,
    "lm-restricted": LM_RESTRICTED,
    "lr": LR,
    "lr-restricted": LR_RESTRICTED,
    "implied": IMPLIED,
    "implied-m1": IMPLIED_M1,
    "implied-m2": IMPLIED_M2,
}
