"""Long gaps in the clock, over which persistent noise moves further than it does in one row."""

from dataclasses import replace

import numpy as np
from scipy import signal

from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._utils.tolerances import TINY

_LONG_GAP = 5  # times the median gap
_PLAUSIBLE = 4.0  # standard deviations


def bridged(problem: BreakProblem) -> BreakProblem:
    """Return the problem with the noise's movement across long gaps in the clock scaled down.

    The tests take adjacent rows to be one step apart, so they would call that movement a break.
    The innovation after a gap is shrunk to the one-step forecast variance, and its impulse response
    is removed with it. Independent noise is left alone, and so is an innovation too large for the
    gap to explain, so real breaks still show.
    """
    if not (problem.model.is_affine and problem.has_noise_model and problem.noise.is_dependent):
        return problem
    sample = problem.sample
    ticks = sample.positions if sample.clock is None else sample.clock.ticks[sample.positions]
    gaps = np.diff(ticks).astype(float)
    if not gaps.any():
        return problem
    lengths = np.append(1, gaps / np.median(gaps[gaps > 0]))
    rows = np.flatnonzero(lengths >= _LONG_GAP)
    if not len(rows):
        return problem
    noise = problem.noise
    errors = noise.regression.errors
    n = errors.shape[1]
    moves = np.zeros_like(errors)
    for move, series, whitener, shocks in zip(
        moves, errors, noise.whiteners, noise.innovations, strict=True
    ):
        response = whitener.impulse_response(n)
        spreads = np.sqrt(np.cumsum(response**2))[np.minimum(lengths[rows], n).astype(int) - 1]
        jumps = whitener.with_scale(None)(series)[rows]
        sizes = np.abs(whitener(series)[rows]) / (_PLAUSIBLE * shocks.std() + TINY)
        move[rows] = jumps * (1 - 1 / spreads) * (sizes > 0.5) * (sizes < spreads)
        move[:] = signal.lfilter([1.0], whitener.weights, move)
    if not moves.any():
        return problem
    to_series_scale = np.linalg.lstsq(errors.T, noise.linear.own_errors().T)[0].T
    model = problem.model.linearize().shifted(-to_series_scale @ moves)
    return replace(problem, model=model, recorded=None)
