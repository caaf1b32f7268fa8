import numpy as np
from numpy.testing import assert_allclose

from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._monitoring.scores import RunningFit
from sklearn_breaks._monitoring.step_log import RESOLUTION, StepLog
from sklearn_breaks._monitoring.steps import StepScores


def test_errors_are_those_of_least_squares_on_all_earlier_rows():
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(3, 200)) * [[1], [1e6], [1e-6]] + [[0], [1e9], [0]]
    residual, loss = rng.normal(size=(2, 200)) + directions[0]
    rows = Rows(residual[None], directions, loss[None])
    fit = RunningFit(rows.take(slice(50)))
    for first in (50, 100):
        fit.add(*fit.measure(rows.take(slice(first, first + 50))))
        fit.refit()
    _, errors = fit.measure(rows.take(slice(150, None)))

    standard = (directions.T - directions.mean(1)) / directions.std(1)
    design = np.column_stack([np.ones(200), standard])
    slopes = np.linalg.lstsq(design[:150], residual[:150])[0]
    assert_allclose(errors[0], residual[150:] - design[150:] @ slopes, atol=1e-9)
    assert_allclose(errors[1], loss[150:] - loss[:150].mean())


def test_an_old_break_is_dated_to_a_small_share_of_its_age():
    scores = np.where(np.arange(100_000) >= 70_001, 1.0, 0.0)[None]
    step_log = StepLog(1, 1)
    for first in range(0, 100_000, 1000):
        some = scores[:, first : first + 1000]
        ones = np.ones(1000)
        steps = StepScores(3 * some, some, ones[None])
        step_log.extend(steps, ones[None], first + np.arange(1000), ones)
    found = step_log.date(np.ones((2, 1), dtype=bool))
    assert abs(found.position - 70_001) <= 30_000 / (RESOLUTION / 2)
    assert_allclose(found.changes, 3, rtol=0.02)
    assert len(step_log.positions) < RESOLUTION * np.log2(100_000) / 2
