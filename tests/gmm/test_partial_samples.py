"""Fits on both sides of a batch of splits, against one literal fit at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from sklearn_breaks import GEL, GMM, GELRegressor, GMMRegressor
from sklearn_breaks._adapters.kinds import kind_of
from sklearn_breaks._gmm.moments import RowWindows
from sklearn_breaks._gmm.solvers import FitBatch, Status
from tests.gmm import literal, problems

SPLITS = np.array([90, 130, 170])
# Where each side's intercept and slope stand in the joint vector.
LAYOUTS = {
    "restricted": ([0, 1], [0, 1]),
    "unrestricted": ([0, 1], [2, 3]),
    "slope only": ([0, 1], [0, 2]),
}


def solve(kind, layout, linear_class, function_class, **options):
    """Return each side's parameters at the middle split, the criterion, and literal moments."""
    if kind == "linear":
        X, y = (part.to_numpy() for part in problems.linear_sample())
        X, moments, slope = X[:, 1:], problems.linear_moments, [0]
        estimator = linear_class([0], [1, 2, 3], **options)
    else:
        X, y = problems.count_sample()
        moments, slope = problems.count_moments, [1]
        estimator = function_class(problems.COUNT, [0, 0], **options)
    model_kind = kind_of(estimator)
    model = model_kind.bind(model_kind.read(X, y), slope if layout == "slope only" else None)
    sides = RowWindows.between(model, 0, SPLITS), RowWindows.between(model, SPLITS, len(X))
    problem = (FitBatch.restricted if layout == "restricted" else FitBatch.unrestricted)(*sides)
    fit = model_kind.method(model).fit(problem)
    assert (fit.status == Status.OK).all()
    joint = np.zeros(np.max(LAYOUTS[layout]) + 1)
    for places, theta in zip(LAYOUTS[layout], fit.thetas, strict=True):
        joint[places] = model.to_params(theta[1])
    parts = list(zip(LAYOUTS[layout], np.split(X, [130]), np.split(y, [130]), strict=True))
    instruments = problems.linear_instruments if kind == "linear" else problems.count_instruments
    z = [instruments(None, *data) for _, *data in parts]
    return joint, fit.criterion[1], lambda t: [moments(t[at], *data) for at, *data in parts], z


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["linear", "count"])
def test_two_step_gmm(kind, layout):
    joint, criterion, moments, z = solve(kind, layout, GMMRegressor, GMM)
    theta, series = np.zeros_like(joint), z
    for _ in range(2):
        weight = linalg.block_diag(*(np.linalg.inv(g.T @ g) for g in series))
        theta, j = literal.gmm_step(
            lambda t: np.concatenate([g.sum(0) for g in moments(t)]), weight, theta
        )
        series = moments(theta)
    assert_allclose(joint, theta, rtol=1e-6)
    assert criterion == pytest.approx(j, rel=1e-6)


@pytest.mark.parametrize(("divergence", "half_width"), [("el", 0), ("etel", 0), ("et", 1)])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["linear", "count"])
def test_gel_smooths_after_splitting_with_a_multiplier_a_side(kind, layout, divergence, half_width):
    options = {"divergence": divergence, "smoothing": "truncated", "bandwidth": half_width}
    joint, criterion, moments, _ = solve(kind, layout, GELRegressor, GEL, **options)

    def profile(theta):
        smooth = [literal.moving_average(g, half_width) for g in moments(theta)]
        exponent, etel = -1 if divergence == "el" else 0, divergence == "etel"
        return sum(literal.likelihood_ratio(g, exponent, etel) for g in smooth)

    theta, lr = literal.minimum(profile, joint.round(1))
    assert_allclose(joint, theta, atol=1e-6)
    assert criterion == pytest.approx(lr / (2 * half_width + 1), rel=1e-8)
