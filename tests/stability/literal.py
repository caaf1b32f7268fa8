"""The papers' formulas at one split, written slowly and without the package."""

from functools import partial

import numpy as np
from numpy.linalg import inv, solve
from scipy import linalg, optimize


def iv_sample(n=120, seed=0, shift=0.3):
    """Return X = [x, z1, z2] and y, with skewed, heteroskedastic, correlated errors."""
    z1, z2, v, e = np.random.default_rng(seed).standard_normal((4, n))
    e = (e + 0.3 * np.roll(e, 1) + 0.1 * (e**2 - 1)) * np.sqrt(0.7 + 0.3 * z1**2)
    x = 1 + z1 + z2 + v + 0.5 * e
    return np.column_stack([x, z1, z2]), 1 + x + shift * (np.arange(n) >= n // 2) + e


def with_ones(columns):
    return np.column_stack([np.ones(len(columns)), columns])


def bartlett(n, bandwidth):
    return np.maximum(1 - np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / bandwidth, 0)


class Split:
    """Moments z (y - x'theta) on both sides. `free` maps the joint parameters to each side's."""

    def __init__(self, x, z, y, split, changing):
        self.x, self.z, self.y = (np.split(a, [split]) for a in (x, z, y))
        self.share, self.changing = split / len(y), changing
        unit = np.eye(x.shape[1])
        moves = unit[:, changing]
        self.free = [np.hstack([unit, 0 * moves]), np.hstack([unit, moves])]
        self.tied = [unit, unit]
        self.slopes = [z.T @ x for z, x in zip(self.z, self.x, strict=True)]

    def moments(self, maps, joint):
        return [self.z[i] * (self.y[i] - self.x[i] @ maps[i] @ joint)[:, None] for i in (0, 1)]

    def solve(self, maps, weights):
        slopes = np.vstack([self.slopes[i] @ maps[i] for i in (0, 1)])
        target = np.concatenate([self.z[i].T @ self.y[i] for i in (0, 1)])
        weight = linalg.block_diag(*weights)
        joint = solve(slopes.T @ weight @ slopes, slopes.T @ weight @ target)
        gap = target - slopes @ joint
        return joint, gap @ weight @ gap

    def first_step(self, maps):
        return self.solve(maps, [inv(z.T @ z) for z in self.z])[0]

    def wald(self, joint, slopes, variances):
        slopes = [slopes[i] @ self.free[i] for i in (0, 1)]
        covariance = inv(sum(g.T @ solve(v, g) for g, v in zip(slopes, variances, strict=True)))
        last = slice(-len(self.changing), None)
        return joint[last] @ solve(covariance[last, last], joint[last])


def pearson(free, tied, scale, floor, cap=np.inf):
    """Return the implied-probability statistics from each row's probability times its side's n."""
    squares, own = (free - tied) ** 2, (free - 1) ** 2
    free, tied = np.maximum([free, tied], floor)
    terms = {
        ("parameters", "implied"): squares,
        ("parameters", "implied-m1"): squares / free,
        ("parameters", "implied-m2"): squares / tied,
        ("overidentifying", "implied"): own,
        ("overidentifying", "implied-m1"): own / free,
    }
    return {key: np.minimum(each, cap).sum() / scale for key, each in terms.items()}


def back_brown(g, bandwidth):
    local = bartlett(len(g), bandwidth) @ g
    local -= local.mean(0)
    return 1 - local @ solve(g.T @ local, g.sum(0))


def whole_sample_gmm(x, z, y, bandwidth):
    """Return the two-step estimate's moments and their sum's variance."""
    variance = z.T @ z
    for _ in range(2):
        theta = solve(x.T @ z @ solve(variance, z.T @ x), x.T @ z @ solve(variance, z.T @ y))
        g = z * (y - x @ theta)[:, None]
        variance = g.T @ bartlett(len(g), bandwidth) @ g
    return g, variance


def gmm_statistics(x, z, y, split, changing, bandwidth):
    sides = Split(x, z, y, split, changing)

    def variances(maps, joint):
        return [g.T @ bartlett(len(g), bandwidth) @ g for g in sides.moments(maps, joint)]

    def weights(maps):
        return [inv(v) for v in variances(maps, sides.first_step(maps))]

    def drop(weights):
        return sides.solve(sides.tied, weights)[1] - sides.solve(sides.free, weights)[1]

    def probabilities(maps):
        joint = sides.solve(maps, weights(maps))[0]
        return np.concatenate([back_brown(g, bandwidth) for g in sides.moments(maps, joint)])

    joint, hall_sen = sides.solve(sides.free, weights(sides.free))
    g, variance = whole_sample_gmm(x, z, y, bandwidth)
    slope = (z.T @ x)[:, changing]
    score = slope.T @ solve(variance, g[:split].sum(0) - sides.share * g.sum(0))
    information = slope.T @ solve(variance, slope) * sides.share * (1 - sides.share)
    kernel = bartlett(len(y), bandwidth)[len(y) // 2]
    floor = 0.5 if bandwidth == 1 else 0.8
    return {
        ("parameters", "wald"): sides.wald(joint, sides.slopes, variances(sides.free, joint)),
        ("parameters", "lm"): score @ solve(information, score),
        ("parameters", "lr"): drop(weights(sides.free)),
        ("parameters", "lr-restricted"): drop(weights(sides.tied)),
        **{("overidentifying", name): hall_sen for name in ("wald", "lm", "lr", "lr-restricted")},
        **pearson(probabilities(sides.free), probabilities(sides.tied), kernel @ kernel, floor),
        ("all", "implied"): ((back_brown(g, bandwidth) - 1)[:split].sum() / kernel.sum()) ** 2,
    }


# rho(v) - rho(0), and minus its first and second derivatives
DIVERGENCES = {
    "el": (lambda v: np.log(1 - v), lambda v: 1 / (1 - v), lambda v: 1 / (1 - v) ** 2),
    "et": (lambda v: 1 - np.exp(v), np.exp, np.exp),
}


def inner(g, divergence):
    """Return the criterion, the multiplier and the rows' weights."""
    rho, weight, curvature = DIVERGENCES[divergence]
    multiplier = np.zeros(g.shape[1])
    for _ in range(50):
        v = g @ multiplier
        step = -solve(g.T * curvature(v) @ g, weight(v) @ g)
        multiplier += step / max(1.0, 2 * np.abs(g @ step * curvature(v) / weight(v)).max())
        if np.abs(step).max() < 1e-11:
            break
    return rho(g @ multiplier).sum(), multiplier, weight(g @ multiplier)


def smooth(rows, half_width):
    lags = np.abs(np.subtract.outer(np.arange(len(rows)), np.arange(len(rows))))
    return np.tensordot(lags <= half_width, rows, 1) / (2 * half_width + 1)


def minimize(criterion, start):
    return optimize.minimize(criterion, start, method="BFGS", jac="3-point", tol=1e-7).x


def gel_statistics(x, z, y, split, changing, divergence, half_width):
    """Equations (17)-(23) of Hall, Li, Orme and Sinko, with the truncated kernel."""
    sides, width = Split(x, z, y, split, changing), 2 * half_width + 1
    terms = [smooth(sides.z[i][:, :, None] * sides.x[i][:, None], half_width) for i in (0, 1)]
    slopes = [each.sum(0) for each in terms]

    def at(maps, joint):
        return [smooth(g, half_width) for g in sides.moments(maps, joint)]

    def criterion(maps, joint):
        return 2 * sum(inner(g, divergence)[0] for g in at(maps, joint)) / width

    def probabilities(moments):
        weights = [inner(g, divergence)[2] for g in moments]
        return np.concatenate([each / each.mean() for each in weights])

    joint, theta = (
        minimize(partial(criterion, maps), sides.first_step(maps))
        for maps in (sides.free, sides.tied)
    )
    free, tied = at(sides.free, joint), at(sides.tied, theta)
    variances = [width * g.T @ g for g in free]
    _, multiplier, weights = inner(tied[0], divergence)
    zeta = (multiplier @ np.tensordot(weights, terms[0], 1))[changing] / width
    slope, pooled = sum(slopes)[:, changing], width * sum(g.T @ g for g in tied)
    information = slope.T @ solve(pooled, slope) * sides.share * (1 - sides.share)

    def whole(theta):
        return smooth(z * (y - x @ theta)[:, None], half_width)

    sizes = [split, len(y) - split]
    floor = np.repeat(sizes, sizes) ** -0.5
    cap = 2 if half_width else np.inf
    estimate = minimize(lambda theta: inner(whole(theta), divergence)[0], theta)
    return {
        ("parameters", "lr"): criterion(sides.tied, theta) - criterion(sides.free, joint),
        ("parameters", "wald"): sides.wald(joint, slopes, variances),
        ("parameters", "lm"): zeta @ solve(information, zeta),
        ("overidentifying", "lr"): criterion(sides.free, joint),
        ("overidentifying", "wald"): sum(
            g.sum(0) @ solve(v, g.sum(0)) for g, v in zip(free, variances, strict=True)
        ),
        ("overidentifying", "lm"): sum(((g @ inner(g, divergence)[1]) ** 2).sum() for g in free)
        / width,
        **pearson(probabilities(free), probabilities(tied), width, floor, cap),
        ("all", "implied"): ((probabilities([whole(estimate)]) - 1)[:split].sum() / width) ** 2,
    }
