"""Simulated series and regressions of the kinds that users have, with their true breaks.

Each design maps a random generator to a `Draw`. Breaks are measured in standard deviations of the
noise itself, not of its innovations.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal


class Draw(NamedTuple):
    y: np.ndarray
    breaks: tuple = ()
    X: np.ndarray | None = None

    @property
    def data(self):
        return (self.y,) if self.X is None else (self.X, self.y)


def arma(rng, n, ar=(), ma=(), size=()):
    """Return stationary noise of unit variance. `ar` may map lags to coefficients."""
    lags = ar if isinstance(ar, dict) else dict(enumerate(ar, start=1))
    poles = np.zeros(max(lags, default=0) + 1)
    poles[[0, *lags]] = [1.0, *(-value for value in lags.values())]
    burn = 200 + 20 * len(poles)
    impulse = signal.lfilter([1.0, *ma], poles, np.eye(1, burn)[0])
    series = signal.lfilter([1.0, *ma], poles, rng.normal(size=(*size, burn + n)))
    return series[..., burn:] / np.linalg.norm(impulse)


def garch(rng, n, news=0.1, memory=0.85):
    shocks = rng.normal(size=n + 200)
    variance = 1.0
    for t, shock in enumerate(shocks):
        shocks[t] = shock * np.sqrt(variance)
        variance = 1 - news - memory + news * shocks[t] ** 2 + memory * variance
    return shocks[200:]


def outliers(rng, n, share, size):
    return (rng.random(n) < share) * rng.choice([-size, size], n)


def harmonics(n, period, count):
    angles = 2 * np.pi * np.outer(np.arange(n), np.arange(1, count + 1)) / period
    return np.hstack([np.sin(angles), np.cos(angles)])


def steps(noise, breaks, levels, X=None):
    mean = np.asarray(levels, dtype=float)[np.searchsorted(breaks, np.arange(len(noise)), "right")]
    return Draw(noise + mean + (0 if X is None else X.sum(1)), tuple(breaks), X)


def on(X, noise):
    return Draw(X.sum(1) + noise, (), X)


def trend_and_harmonics(n):
    return np.column_stack([np.arange(n) / n, harmonics(n, 12, 3)])


def dummies(n, period):
    return np.eye(period)[np.arange(n) % period, 1:]


def heteroskedastic(rng, n):
    X = rng.standard_t(5, size=(n, 2))
    return on(X, X[:, 0] * rng.normal(size=n))


STABLE = {
    "white, 30 rows": lambda r: Draw(r.normal(size=30)),
    "white, 500": lambda r: Draw(r.normal(size=500)),
    "AR(2) (0.3, 0.5), 500": lambda r: Draw(arma(r, 500, [0.3, 0.5])),
    "AR(0.95) plus white, 1,000": lambda r: Draw(arma(r, 1000, [0.95]) + r.normal(size=1000)),
    "AR of 0.7 at lag 7, 700": lambda r: Draw(arma(r, 700, {7: 0.7})),
    "random walk, 300": lambda r: Draw(r.normal(size=300).cumsum()),
    "random walk, 100": lambda r: Draw(r.normal(size=100).cumsum()),
    "AR(0.3), 100": lambda r: Draw(arma(r, 100, [0.3])),
    "AR(0.5), 50": lambda r: Draw(arma(r, 50, [0.5])),
    "AR(0.8), 150": lambda r: Draw(arma(r, 150, [0.8])),
    "ARMA(0.8, -0.5), 400": lambda r: Draw(arma(r, 400, [0.8], [-0.5])),
    "ARMA(0.7, 0.5), 300": lambda r: Draw(arma(r, 300, [0.7], [0.5])),
    "MA(-0.7), 300": lambda r: Draw(arma(r, 300, [], [-0.7])),
    "AR of 0.6 at lag 12, 240": lambda r: Draw(arma(r, 240, {12: 0.6})),
    "AR(0.5) and 0.6 at lag 24, 1,000": lambda r: Draw(arma(r, 1000, {1: 0.5, 24: 0.6, 25: -0.3})),
    "AR of 0.6 at lag 52, 520": lambda r: Draw(arma(r, 520, {52: 0.6})),
    "a sine of period 52, 312": lambda r: Draw(
        2 * harmonics(312, 52, 1)[:, 0] + r.normal(size=312)
    ),
    "t(3), 500": lambda r: Draw(r.standard_t(3, 500)),
    "lognormal, 300": lambda r: Draw(r.lognormal(size=300)),
    "GARCH(0.1, 0.85), 1,000": lambda r: Draw(garch(r, 1000)),
    "binary at 2%, 1,000": lambda r: Draw(1.0 * (r.random(1000) < 0.02)),
    "Poisson(0.5), 500": lambda r: Draw(1.0 * r.poisson(0.5, 500)),
    "2% outliers of 10 sd, 500": lambda r: Draw(r.normal(size=500) + outliers(r, 500, 0.02, 10)),
    "five AR(0.8) regressors and errors, 200": lambda r: on(
        arma(r, 200, [0.8], size=(5,)).T, arma(r, 200, [0.8])
    ),
    "trend and three harmonics, 72": lambda r: on(trend_and_harmonics(72), r.normal(size=72)),
    "trend and three harmonics, 200": lambda r: on(trend_and_harmonics(200), r.normal(size=200)),
    "trend and quarterly dummies, 50": lambda r: on(
        np.column_stack([np.arange(50), dummies(50, 4)]), r.normal(size=50)
    ),
    "monthly dummies, 120": lambda r: on(dummies(120, 12), r.normal(size=120)),
    "heteroskedastic, t(5) regressors, 300": lambda r: heteroskedastic(r, 300),
}


def autoregression(rng, n):
    y = arma(rng, n + 1, [0.9])
    return Draw(y[1:], (), y[:-1, None])


def burst(n, start, stop, size):
    return np.where((start <= np.arange(n)) & (np.arange(n) < stop), size, 1.0)


def filtered(shocks, coefficient):
    return signal.lfilter([1.0], [1.0, -coefficient], shocks)


AWKWARD = {
    "y on its own lag, AR(0.9), 200": lambda r: autoregression(r, 200),
    "the sd triples at 80%, 400": lambda r: Draw(r.normal(size=400) * burst(400, 320, 400, 3)),
    "the sd is 5 for 20 rows, 500": lambda r: Draw(r.normal(size=500) * burst(500, 200, 220, 5)),
    "Cauchy, 300": lambda r: Draw(r.standard_cauchy(300)),
    "AR(0.7) of t(3), 400": lambda r: Draw(filtered(r.standard_t(3, 400), 0.7)),
    "random walk of t(3), 300": lambda r: Draw(r.standard_t(3, 300).cumsum()),
    "random walk plus white, 300": lambda r: Draw(
        r.normal(size=300).cumsum() + 2 * r.normal(size=300)
    ),
    "a weekly pattern and AR(0.5), 364": lambda r: Draw(
        np.tile(3 * r.normal(size=7), 52) + arma(r, 364, [0.5])
    ),
    "a pattern of period 24, 480": lambda r: Draw(
        np.tile(2 * r.normal(size=24), 20) + r.normal(size=480)
    ),
    "exp of AR(0.7), 300": lambda r: Draw(np.exp(arma(r, 300, [0.7]))),
    "negative binomial, mean 1, 300": lambda r: Draw(
        1.0 * r.negative_binomial(0.3, 0.3 / 1.3, 300)
    ),
    "binary at 3% on two regressors, 600": lambda r: Draw(
        1.0 * (r.random(600) < 0.03), (), r.normal(size=(600, 2))
    ),
    "ARCH(0.7), 500": lambda r: Draw(garch(r, 500, 0.7, 0.0)),
    "a random walk as regressor, 200": lambda r: on(
        r.normal(size=(200, 1)).cumsum(0), arma(r, 200, [0.5])
    ),
    "lognormal regressors, t(4), 200": lambda r: on(
        r.lognormal(size=(200, 3)), r.standard_t(4, 200)
    ),
    "rare dummies, 150": lambda r: on(1.0 * (r.random((150, 3)) < 0.06), r.normal(size=150)),
    "ARMA(0.9, -0.7), 300": lambda r: Draw(arma(r, 300, [0.9], [-0.7])),
    "AR(2) (0.3, 0.5), 100": lambda r: Draw(arma(r, 100, [0.3, 0.5])),
    "AR(0.95) plus white, 200": lambda r: Draw(arma(r, 200, [0.95]) + r.normal(size=200)),
    "four AR(0.6) series, 300": lambda r: Draw(arma(r, 300, [0.6], size=(4,)).T),
}

TEN = range(180, 1900, 180)
LARGE = {
    "2 sd at 1%": ([20], [0, 2]),
    "2 sd at 5%": ([100], [0, 2]),
    "2 sd at 95%": ([1900], [0, 2]),
    "2 sd at 99%": ([1980], [0, 2]),
    "ten of 3 sd": (TEN, [0, 3] * 5 + [0]),
    "60-row pulse of 2 sd": ([900, 960], [0, 2, 0]),
}
BREAKING = {
    f"{name}, {noise}": lambda r, ar=ar, shape=shape: steps(arma(r, 2000, ar), *shape)
    for noise, ar in {"white": [], "AR(0.5)": [0.5]}.items()
    for name, shape in LARGE.items()
}

OBVIOUS = {
    "10 sd anywhere in 20 rows": lambda r: steps(r.normal(size=20), [r.integers(3, 18)], [0, 10]),
    "1,000 sd in 20 rows": lambda r: steps(r.normal(size=20), [r.integers(3, 18)], [0, 1000]),
    "three plateaus in 20 rows": lambda r: steps(r.normal(size=20), [6, 13], [0, 11, 2]),
    "10 sd, four regressors, 30 rows": lambda r: steps(
        r.normal(size=30), [r.integers(8, 23)], [0, 10], r.normal(size=(30, 4))
    ),
    "10 sd beside a cycle, 200": lambda r: steps(
        3 * harmonics(200, 40, 1)[:, 0] + r.normal(size=200), [120], [0, 10]
    ),
    "3 sd beside 100 sd, 300": lambda r: steps(r.normal(size=300), [100, 200], [0, 100, 103]),
    "2 sd among outliers of 100 sd, 300": lambda r: steps(
        r.normal(size=300) + outliers(r, 300, 0.02, 100), [200], [0, 2]
    ),
    "5 sd in AR(0.9) noise, 300": lambda r: steps(arma(r, 300, [0.9]), [200], [0, 5]),
    "a jump of 15 in a random walk, 300": lambda r: steps(
        r.normal(size=300).cumsum(), [200], [0, 15]
    ),
    "2 sd in 50 rows": lambda r: steps(r.normal(size=50), [25], [0, 2]),
    "2 sd in AR(0.5) noise, 100": lambda r: steps(arma(r, 100, [0.5]), [50], [0, 2]),
    "0.5 sd in the middle, 200": lambda r: steps(r.normal(size=200), [100], [0, 0.5]),
}


def lines(noise, bends, heights):
    rows = np.arange(len(noise))
    return Draw(noise + np.interp(rows, [0, *bends, len(noise)], heights), tuple(bends))


TRENDING = {
    "a rise of 3 sd, 200": lambda r: lines(r.normal(size=200), [], [0, 3]),
    "a rise of 20 sd, 200": lambda r: lines(r.normal(size=200), [], [0, 20]),
    "two bends, 300": lambda r: lines(r.normal(size=300), [100, 200], [0, 8, 2, 12]),
}

VARIANCE = {
    "white, 400": lambda r: Draw(r.normal(size=400)),
    "the sd doubles, 400": lambda r: Draw(r.normal(size=400) * burst(400, 200, 400, 2), (200,)),
}


def slope_break(rng, n, place, size):
    X = arma(rng, n, [0.5], size=(3,)).T
    return Draw(
        X.sum(1) + size * X[:, 0] * (np.arange(n) >= place) + rng.normal(size=n), (place,), X
    )


# No constant of the detector was chosen with these.
KEPT_ASIDE = {
    "AR(3) with a cycle, 400": lambda r: Draw(arma(r, 400, [1.2, -0.7, 0.3])),
    "ARMA(0.9, -0.6), 800": lambda r: Draw(arma(r, 800, [0.9], [-0.6])),
    "MA of 0.8 at lag 12, 240": lambda r: Draw(arma(r, 240, [], [0] * 11 + [0.8])),
    "exponential, 80": lambda r: Draw(r.exponential(size=80)),
    "rounded AR(0.6), 300": lambda r: Draw(arma(r, 300, [0.6]).round()),
    "15 regressors, t(5), 1,000": lambda r: on(r.normal(size=(1000, 15)), r.standard_t(5, 1000)),
    "a slope moves by 2 at 93%, 600": lambda r: slope_break(r, 600, 558, 2),
    "Poisson from 2 to 5 at 95%, 800": lambda r: Draw(
        1.0 * r.poisson(np.repeat([2, 5], [760, 40])), (760,)
    ),
    "up and down by 5 in t(3) noise, 500": lambda r: steps(
        r.standard_t(3, 500), [50, 300], [0, 5, 0]
    ),
}


def _signal(n, sd, breaks, levels):
    return lambda rng: steps(sd * rng.normal(size=n), breaks, levels)


# The test signals of Fryzlewicz (2014).
SIGNALS = {
    "blocks": _signal(
        2048,
        10,
        [204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658],
        [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0],
    ),
    "fms": _signal(
        497, 0.3, [138, 225, 242, 299, 308, 332], [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16]
    ),
    "mix": _signal(
        560,
        4,
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490],
        [sign * level for level in range(7, 0, -1) for sign in (1, -1)],
    ),
    "teeth10": _signal(140, 0.4, range(10, 140, 10), [0, 1] * 7),
    "stairs10": _signal(150, 0.3, range(10, 150, 10), range(1, 16)),
}


def ramp(n, start, width):
    return np.clip((np.arange(n) - start + 1) / (width + 1), 0, 1)


def outage(rng):
    y = 10 + filtered(rng.standard_t(3, 280), 0.7) / 2.4
    y[110:118] = 0
    y[[109, 118]] /= 2
    return Draw(y, (110, 118))


def daylight(rng):
    pattern = np.maximum(np.sin(2 * np.pi * np.arange(480) / 24), 0)
    return Draw(pattern * rng.normal(size=480))


UNEVEN = {
    "a rise of 6 sd over 10 rows, 300": lambda rng: Draw(
        rng.normal(size=300) + 6 * ramp(300, 145, 10), (150,)
    ),
    "a rise of 60 sd over 30 rows of AR(0.5), 300": lambda rng: Draw(
        filtered(rng.normal(size=300), 0.5) + 70 * ramp(300, 135, 30), (150,)
    ),
    "a fall of 5 a row for 8 rows of a random walk, 300": lambda rng: Draw(
        rng.normal(size=300).cumsum() - 45 * ramp(300, 196, 8), (200,)
    ),
    "an outage of 8 rows in AR(0.7) of t(3), 280": outage,
    "1.5 sd in the quiet half, 400": lambda rng: Draw(
        rng.normal(size=400) * burst(400, 0, 200, 10) + 1.5 * ramp(400, 300, 0), (300,)
    ),
    "3 sd, 300 rows after a burst of 1,000 sd": lambda rng: Draw(
        rng.normal(size=1000) * burst(1000, 200, 210, 1000) + 3 * ramp(1000, 500, 0), (500,)
    ),
    "zeros, then counts of 200, 400": lambda rng: Draw(
        np.r_[np.zeros(300), rng.poisson(200, 100)], (300,)
    ),
    "no break, with noise by day only, 480": daylight,
}


def demand(rng, rates):
    return (rng.random(len(rates)) < rates) * rng.gamma(2, 3, len(rates))


SKEWED = {
    "lognormal (sd 1.5 in logs) times 5, 600": lambda rng: Draw(
        rng.lognormal(sigma=1.5, size=600) * burst(600, 300, 600, 5), (300,)
    ),
    "exponential times 4, 200": lambda rng: Draw(
        rng.exponential(size=200) * burst(200, 120, 200, 4), (120,)
    ),
    "negative binomial, mean 0.5 to 4.5, 500": lambda rng: Draw(
        rng.negative_binomial(0.5, np.repeat([0.5, 0.1], [300, 200])), (300,)
    ),
    "demand on 5%, then 30% of days, 700": lambda rng: Draw(
        demand(rng, np.repeat([0.05, 0.3], 350)), (350,)
    ),
    "no break, demand on 10% of days, 600": lambda rng: Draw(demand(rng, np.full(600, 0.1))),
    "no break, skewed noise grows sixfold, 500": lambda rng: Draw(
        (rng.gamma(0.5, size=500) - 0.5) * burst(500, 300, 500, 6)
    ),
}
