"""The processor time of a detector around a boosted model, in fits of that model.

Usage: python benchmarks/any_model_cost.py DATA_FOLDER
"""

import sys
import time
import warnings

from backtest_data import load_problems
from sklearn.ensemble import HistGradientBoostingRegressor

from sklearn_breaks import BreakDetector


def seconds(estimator, problem):
    start = time.process_time()
    estimator.fit(problem.X, problem.y)
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    bikes = load_problems(sys.argv[1])["bikes"]
    model = HistGradientBoostingRegressor(random_state=0)
    detector = BreakDetector(model)
    before = seconds(model, bikes)
    whole = seconds(detector, bikes)
    after = seconds(model, bikes)
    print(f"{2 * whole / (before + after):.1f} fits of {(before + after) / 2:.2f} s")
    print(detector.breaks_[["date", "changed"]])
