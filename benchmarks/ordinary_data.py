"""How the default detector fares on ordinary data: false alarms, counts and intervals.

    python benchmarks/ordinary_data.py [--samples 500] [--n-jobs 2] [--only TEXT] [--chicago FILE]

FILE is the City of Chicago's table of daily CTA boardings.
"""

import argparse
import warnings

import numpy as np
import ordinary_designs as designs
import pandas as pd
from count_and_date import MODEL, STABLE_FIRST_STAGE, UNSTABLE_FIRST_STAGE
from joblib import Parallel, delayed

from sklearn_breaks import BreakDetector
from sklearn_breaks.datasets import make_iv_breaks


def instrumented(design, n_rows):
    def draw(rng):
        X, y, breaks = make_iv_breaks(design, n_rows, random_state=rng.integers(2**31))
        return designs.Draw(y, tuple(breaks), X)

    return draw


INSTRUMENTED = {
    f"{design}, {n_rows}": instrumented(design, n_rows)
    for n_rows in (140, 300)
    for design in STABLE_FIRST_STAGE + UNSTABLE_FIRST_STAGE
}
TABLES = {
    "No break": (designs.STABLE, {}),
    "No break, awkward data": (designs.AWKWARD, {}),
    "2,000 rows": (designs.BREAKING, {}),
    "Obvious breaks": (designs.OBVIOUS, {}),
    "Ramps and uneven noise": (designs.UNEVEN, {}),
    "Skewed series": (designs.SKEWED, {}),
    "Signals": (designs.SIGNALS, {}),
    "Signals, noise='independent'": (designs.SIGNALS, {"noise": "independent"}),
    "Instruments": (INSTRUMENTED, {"estimator": MODEL}),
    "Trends, no trend=": (designs.TRENDING, {}),
    "Trends, trend=True": (designs.TRENDING, {"trend": True}),
    "Trends, trend='auto'": (designs.TRENDING, {"trend": "auto"}),
    "variance=True": (designs.VARIANCE, {"variance": True}),
    "Kept aside": (designs.KEPT_ASIDE, {}),
}


def rates(name, design, options, n_samples):
    """Return the per cent of samples with each outcome, and of intervals that cover."""
    outcomes = []
    covered = []
    for seed in range(n_samples):
        draw = design(np.random.default_rng([seed, 2026, *name.encode()]))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            detector = BreakDetector(**options).fit(*draw.data)
        surplus = detector.n_breaks_ - len(draw.breaks)
        as_variance = options.get("variance") and "variance" in detector.breaks_["changed"].tolist()
        outcomes.append(
            [
                surplus == 0,
                surplus > 0,
                surplus != 0 and not caught,
                bool(as_variance),
                detector.is_drifting_,
            ]
        )
        if draw.breaks and not surplus:
            low, high = detector.confidence_intervals().T
            covered.extend((low <= draw.breaks) & (draw.breaks <= high))
    return 100 * np.append(np.mean(outcomes, axis=0), np.mean(covered) if covered else np.nan)


def chicago(path):
    data = pd.read_csv(path)
    rides = data["total_rides"].set_axis(pd.to_datetime(data["service_date"])).sort_index()
    spans = [(start, end) for start in ("2001", "2017") for end in ("2020-05", "2023")]
    spans += [(str(year), str(year + 2)) for year in range(2002, 2018, 3)]
    for start, end in spans:
        dates = BreakDetector(trend=True, season=[7, 365.25]).fit(rides[start:end]).break_dates_
        print(f"{start} to {end}:", ", ".join(dates.strftime("%Y-%m-%d")) or "none")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--n-jobs", type=int, default=None)
    parser.add_argument("--only", default="", help="text in the titles of the tables wanted")
    parser.add_argument("--chicago", metavar="FILE")
    args = parser.parse_args()
    columns = ["right count", "too many", "wrong in silence", "as variance", "drifting", "covered"]
    for title, (cases, options) in TABLES.items():
        if args.only not in title:
            continue
        tasks = (delayed(rates)(*case, options, args.samples) for case in cases.items())
        table = pd.DataFrame(Parallel(args.n_jobs)(tasks), index=list(cases), columns=columns)
        print(f"\n{title}\n{table.round(1).to_string(na_rep='')}", flush=True)
    if args.chicago:
        chicago(args.chicago)


if __name__ == "__main__":
    main()
