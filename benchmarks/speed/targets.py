"""The project's targets for speed. Each is a ratio of two processor times from the same run."""

from functools import partial

import contenders as run
import workloads
from measuring import in_python

HEADER = "| Work | Our time | Compared with | That time | Ratio | Target |\n" + "| --- " * 6 + "|"


def _measure(contender, make_data, *arguments, checkout=None, **options):
    data = partial(make_data, *arguments)
    return in_python(partial(contender, **options), data, checkout=checkout, clock="process_time")


def _duration(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def _row(work, ours, rival, theirs, target):
    """Print a row of the manual's table. The target is the largest ratio that meets it."""
    if isinstance(theirs, str):
        print(f"| {work} | {_duration(ours.seconds)} | {theirs} is missing | | | |", flush=True)
        return
    ratio = ours.seconds / theirs.seconds
    verdict = "met" if ratio <= target else "**missed**"
    cells = (work, _duration(ours.seconds), rival, _duration(theirs.seconds), f"{ratio:.3g}")
    print(f"| {' | '.join(cells)} | {target:.3g}, {verdict} |", flush=True)


def _beside_release(work, release, *job):
    theirs = _measure(*job, checkout=release) if release else "--release"
    _row(work, _measure(*job), "version 0.2.0", theirs, 0.5)


def short_series(release):
    work = "100 series of 300 rows, one at a time"
    _beside_release(work, release, run.our_mean_search, workloads.short_series, 100)
    yield True


def grouped(release):
    work = "10,000 of them in `GroupedBreakDetector`"
    _beside_release(work, release, run.our_grouped, workloads.long_table, 10_000)
    yield True


def million_rows(_):
    data = (workloads.noisy_levels, 1_000_000, 1, 0.5)
    ours = _measure(run.our_mean_search, *data)
    binseg = partial(run.ruptures_mean_search, "ruptures_rs", "Binseg")
    count = len(ours.answer[0])
    work = f"a million rows with AR(0.5) noise ({count} breaks found, of 4)"
    _row(work, ours, "ruptures-rs `Binseg`", _measure(binseg, *data, jump=1), 5)
    yield count == 4


def exact(_):
    data = (workloads.regression, 2000, 5)
    ours = _measure(run.our_dating, *data, search="global", criterion="bic", max_breaks=5)
    theirs = _measure(partial(run.ruptures_dating, "ruptures_rs"), *data)
    _row("exact dating of 5 breaks, 2,000 rows", ours, "ruptures-rs `Dynp`", theirs, 1 / 40)
    yield isinstance(theirs, str) or list(ours.answer) == list(theirs.answer)


def wide(_):
    data = (workloads.regression, 20_000, 1, 56)
    ours = _measure(run.our_dating, *data)
    fit = _measure(run.least_squares, *data)
    _row("56 columns, 20,000 rows", ours, "one least-squares fit", fit, 20)
    yield len(ours.answer) == 1


def growth(_):
    few, many = (_measure(run.our_mean_search, workloads.alternating, 50_000, m) for m in (10, 100))
    _row("100 breaks in 50,000 rows", many, "10 breaks", few, 12)
    yield (len(few.answer[0]), len(many.answer[0])) == (10, 100)
    few, many, few_fit, many_fit = (
        _measure(contender, workloads.dummies, 20_000, n_columns)
        for contender in (run.our_dating, run.least_squares)
        for n_columns in (10, 100)
    )
    target = many_fit.seconds / few_fit.seconds
    _row("100 dummy columns, 20,000 rows", many, "10 columns", few, target)
    yield len(few.answer) == len(many.answer) == 1


def auto_season(_):
    found, given = (
        _measure(run.our_mean_search, workloads.daily_job, 4700, season=each)
        for each in ("auto", 288)
    )
    _row('`season="auto"`, 4,700 rows of daily bursts', found, "`season=288`", given, 3)
    yield found.answer[0].tolist() == given.answer[0].tolist()


TARGETS = {
    target.__name__: target
    for target in (short_series, grouped, million_rows, exact, wide, growth, auto_season)
}
