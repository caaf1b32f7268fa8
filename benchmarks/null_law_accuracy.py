"""Check the null laws against simulations that follow their definitions literally.

    python benchmarks/null_law_accuracy.py [grid] [functionals] [breaks] [dates] [speed]

Each line gives the percentage of simulated statistics above the law's critical values.
The simulations here share no code with the package; the tests run them on a smaller scale.
"""

import sys
import time
import timeit

import numpy as np
from scipy.special import logsumexp

from sklearn_breaks import distributions as laws

LEVELS = np.array([0.1, 0.05, 0.01, 0.001, 0.0001])


def motions(rng, n_paths, n_rows, df):
    """Return Brownian motions at s = 1/n, ..., 1, of shape (df, n_paths, n_rows)."""
    return rng.standard_normal((df, n_paths, n_rows)).cumsum(axis=2) / np.sqrt(n_rows)


def bridges(motion):
    s = np.arange(1, motion.shape[2] + 1) / motion.shape[2]
    return motion - s * motion[:, :, -1:]


def wald_paths(motion, first, last):
    """Return Q(s) at the rows ``first`` to ``last``."""
    s = np.arange(first, last + 1) / motion.shape[2]
    return (bridges(motion)[:, :, first - 1 : last] ** 2).sum(axis=0) / (s * (1 - s))


def implied_paths(motion, first, last):
    return (bridges(motion)[:, :, first - 1 : last] * motion[:, :, -1:]).sum(axis=0) ** 2


def sowell_paths(motion, bridge_df):
    """Return Sowell's integrand at s = 0, ..., 1."""
    paths = (bridges(motion[:bridge_df]) ** 2).sum(axis=0) + (motion[bridge_df:] ** 2).sum(axis=0)
    return np.pad(paths, ((0, 0), (1, 0)))


def functional(name, paths):
    """Return the maximum, or a mean by the trapezoid rule, of each path."""
    if name == "sup":
        return paths.max(axis=1)
    weights = np.r_[0.5, np.ones(paths.shape[1] - 2), 0.5] / (paths.shape[1] - 1)
    return paths @ weights if name == "ave" else logsumexp(paths / 2 + np.log(weights), axis=1)


def sup_f_statistics(motion, n_breaks, length):
    """Return supF(``n_breaks``) over regimes of at least ``length`` rows."""
    n_rows = motion.shape[2]
    sums = np.pad(motion, ((0, 0), (0, 0), (1, 0))).transpose(2, 0, 1).copy()
    best = np.zeros((1, motion.shape[1]))
    for regime in range(1, n_breaks + 2):
        earliest = (regime - 1) * length
        latest_end = n_rows - (n_breaks + 1 - regime) * length
        extended = []
        for end in range(regime * length if regime <= n_breaks else n_rows, latest_end + 1):
            count = min(len(best), end - length - earliest + 1)
            gains = ((sums[end] - sums[earliest : earliest + count]) ** 2).sum(axis=1)
            shares = (end - earliest - np.arange(count)) / n_rows
            extended.append((best[:count] + gains / shares[:, None]).max(axis=0))
        best = np.array(extended)
    return (best[0] - (sums[-1] ** 2).sum(axis=0)) / n_breaks


def argmax_dates(rng, n_paths, xi, phi, n_rows):
    """Return the argmax of Bai's process, on a grid that is finest near zero."""
    peaks, dates = [], []
    for sign, drift, variance in ((-1, 1, 1), (1, xi, phi)):
        s = 80 * variance / drift**2 * np.linspace(0, 1, n_rows + 1) ** 2
        steps = np.diff(s)
        moves = np.sqrt(variance * steps) * rng.standard_normal((n_paths, n_rows))
        moves -= drift * steps / 2
        # The highest point within a step, given its ends, has a known law.
        spread = moves**2 + 2 * variance * steps * rng.exponential(size=moves.shape)
        highs = moves.cumsum(axis=1) + (np.sqrt(spread) - moves) / 2
        peaks.append(highs.max(axis=1))
        dates.append(sign * (s[:-1] + steps / 2)[highs.argmax(axis=1)])
    return np.where(peaks[0] > peaks[1], *dates)


def report(simulate, n_paths, levels):
    """Print rejection rates; ``simulate(rng, 250)`` returns a dict of law to statistics."""
    rng = np.random.default_rng(0)
    batches = [simulate(rng, 250) for _ in range(n_paths // 250)]
    for law in batches[0]:
        statistics = np.concatenate([batch[law] for batch in batches])
        rates = " ".join(f"{100 * np.mean(statistics > c):7.3f}" for c in law.isf(levels))
        quantile = np.quantile(statistics, 0.95)
        print(f"{rates}   5% point {law.isf(0.05):.3f}, simulated {quantile:.3f}   {law}")


def check_grid():
    def simulate(rng, size):
        statistics = {}
        for n_rows in (25, 50, 100, 250, 1000):
            motion = motions(rng, size, n_rows, 10)
            first = int(np.ceil(0.15 * n_rows))
            for df in (1, 2, 5, 10):
                law = laws.sup_wald(df, 0.15, n_samples=n_rows)
                statistics[law] = wald_paths(motion[:df], first, n_rows - first).max(axis=1)
        return statistics

    report(simulate, 200_000, LEVELS[:4])


def check_functionals():
    def simulate(rng, size):
        statistics = {}
        all_motions = motions(rng, size, 200, 8)
        for df in (1, 8):
            motion = all_motions[:df]
            wald, implied = wald_paths(motion, 30, 170), implied_paths(motion, 30, 170)
            statistics[laws.ave_wald(df)] = functional("ave", wald)
            statistics[laws.exp_wald(df)] = functional("exp", wald)
            for name in ("ave", "exp"):
                statistics[laws.implied_sum(df, functional=name)] = functional(name, implied)
        for bridge_df, motion_df in ((2, 0), (0, 2), (3, 2)):
            paths = sowell_paths(all_motions[: bridge_df + motion_df], bridge_df)
            statistics[laws.sowell_l(bridge_df, motion_df)] = functional("ave", paths)
            statistics[laws.sowell_log_e(bridge_df, motion_df)] = functional("exp", paths)
        return statistics

    def simulate_sup(rng, size):
        paths = implied_paths(motions(rng, size, 5000, 2), 750, 4250)
        return {laws.implied_sum(2): paths.max(axis=1)}

    report(simulate, 1_000_000, LEVELS)
    report(simulate_sup, 100_000, LEVELS[:4])


def check_breaks():
    def simulate(rng, size):
        motion = motions(rng, size, 1000, 3)
        cases = [(1, 2, 150), (1, 5, 150), (1, 3, 200), (1, 8, 100), (3, 2, 250)]
        return {
            laws.sup_f(df, k, length / 1000): sup_f_statistics(motion[:df], k, length)
            for df, k, length in cases
        }

    def simulate_short_regimes(rng, size):
        return {laws.sup_f(1, 3, 0.01): sup_f_statistics(motions(rng, size, 1000, 1), 3, 10)}

    report(simulate, 40_000, LEVELS[:4])
    report(simulate_short_regimes, 10_000, LEVELS[:3])


def check_dates():
    def simulate(rng, size):
        ratios = [(1, 1), (2, 0.5), (0.2, 6)]
        return {laws.break_date(*pair): argmax_dates(rng, size, *pair, 1000) for pair in ratios}

    report(simulate, 100_000, np.array([0.975, 0.5, 0.025]))


def check_speed():
    calls = {
        "sup_wald logsf": lambda: laws.sup_wald(3, (0.1, 0.8), n_samples=300).logsf(12.0),
        "break_date ppf": lambda: laws.break_date(0.04, 1).ppf(0.025),
        "ave_wald sf": lambda: laws.ave_wald(3).sf(6.0),
        "exp_wald sf": lambda: laws.exp_wald(3).sf(4.0),
        "wd_max sf": lambda: laws.wd_max(3, 5).sf(12.0),
    }
    for name, call in calls.items():
        start = time.perf_counter()
        call()
        first = time.perf_counter() - start
        later = min(timeit.repeat(call, number=50, repeat=9)) / 50
        print(f"{name}: first call {1000 * first:.1f} ms, later {1000 * later:.3f} ms")


CHECKS = {
    "speed": check_speed,
    "grid": check_grid,
    "functionals": check_functionals,
    "breaks": check_breaks,
    "dates": check_dates,
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or CHECKS:
        if chosen not in CHECKS:
            sys.exit(f"Unknown check {chosen!r}; choose among {', '.join(CHECKS)}.")
        print(f"\n{chosen}")
        CHECKS[chosen]()
