"""Rerun tables 6.1, 6.3, 6.15 and 6.17 of Augustine-Ohwo (2015).

    python benchmarks/replicate_thesis.py [--samples 1000] [--n-jobs 2]

As in the thesis, the whole sample is tested, then each side of the first break, so that at
most three breaks are found. Each cell is "ours (printed)", in per cent, at the 5% level.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from count_and_date import MODEL, samples
from joblib import Parallel, delayed

from sklearn_breaks import BreakDetector

SIZES = (140, 300, 600)
STATISTICS = ("wald", "lm", "lr", "lr-restricted")
REJECTIONS, COUNTS = ["whole", "first side", "second side"], ["0", "1", "2", "3"]
# By design and statistic, then sample size: the three rejection rates, then the four counts.
PRINTED = {
    ("no-break", "wald"): [
        (22.5, 4.1, 4.4, 77.5, 14.9, 6.7, 0.9),
        (11.6, 5.1, 3.4, 88.4, 4.2, 6.3, 1.1),
        (8.4, 1.5, 1.6, 91.6, 5.5, 2.7, 0.2),
    ],
    ("no-break", "lm"): [
        (21.7, 2.6, 2.6, 78.3, 14.7, 5.6, 1.4),
        (11.1, 2.2, 2.0, 88.9, 6.6, 3.5, 1.0),
        (7.1, 1.4, 1.1, 92.9, 4.3, 2.2, 0.6),
    ],
    ("no-break", "lr"): [
        (39.9, 8.9, 7.9, 60.1, 18.9, 16.5, 4.5),
        (22.7, 6.5, 5.5, 77.3, 7.0, 12.4, 3.3),
        (9.2, 2.4, 1.8, 90.8, 4.5, 3.7, 1.0),
    ],
    ("no-break", "lr-restricted"): [
        (36.7, 7.8, 8.5, 63.3, 20.7, 13.6, 2.4),
        (19.9, 5.1, 5.9, 80.1, 11.1, 7.5, 1.3),
        (6.2, 1.9, 1.1, 93.8, 3.9, 1.6, 0.7),
    ],
    ("one-break", "wald"): [
        (100, 47.6, 50.0, 0, 27.3, 47.8, 24.9),
        (100, 24.6, 27.9, 0, 53.5, 40.5, 6.0),
        (100, 15.0, 16.0, 0, 70.7, 27.6, 1.7),
    ],
    ("one-break", "lm"): [
        (100, 48.2, 50.3, 0, 23.8, 53.9, 22.3),
        (100, 22.8, 22.9, 0, 59.3, 35.7, 5.0),
        (100, 11.8, 12.3, 0, 77.0, 21.9, 1.1),
    ],
    ("one-break", "lr"): [
        (100, 73.0, 73.2, 0, 6.5, 40.8, 52.7),
        (100, 39.5, 39.6, 0, 36.3, 48.3, 15.4),
        (100, 20.6, 20.4, 0, 63.2, 32.6, 4.2),
    ],
    ("one-break", "lr-restricted"): [
        (100, 71.2, 71.9, 0, 8.3, 40.3, 51.4),
        (100, 34.8, 37.1, 0, 39.5, 49.1, 11.4),
        (100, 18.0, 18.3, 0, 66.7, 30.3, 3.0),
    ],
}


def two_rounds(X, y, statistic):
    """Return whether the whole sample and each side of its first break are rejected."""
    # Three breaks are enough to have both sides tested, whatever is found deeper down.
    detector = BreakDetector(MODEL, search="binary", statistic=statistic, max_breaks=3).fit(X, y)
    if not detector.n_breaks_:
        return False, False, False
    first = detector.breakpoints_[detector.detection_order_.argmin()]
    pvalues = detector.segment_tests_.set_index(["start", "stop"])["pvalue"]
    return True, *(pvalues.get(side, 1.0) < 0.05 for side in ((0, first), (first, len(y))))


def row(design, statistic, n_rows, n_samples):
    warnings.simplefilter("ignore")  # short regimes are weakly identified, and counts are capped
    data = [(X, y) for X, y, _ in samples(design, n_rows, n_samples)]
    rejected = np.array([two_rounds(X, y, statistic) for X, y in data])
    ours = 100 * np.r_[rejected.mean(0), np.bincount(rejected.sum(1), minlength=4) / n_samples]
    printed = PRINTED[design, statistic][SIZES.index(n_rows)]
    return [f"{a:.1f} ({b:g})" for a, b in zip(ours, printed, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=None)
    args = parser.parse_args()
    for design in ("no-break", "one-break"):
        cases = pd.MultiIndex.from_product([STATISTICS, SIZES], names=["statistic", "T"])
        rows = Parallel(args.n_jobs)(delayed(row)(design, *case, args.samples) for case in cases)
        table = pd.DataFrame(rows, index=cases, columns=REJECTIONS + COUNTS)
        print(
            f"\n{design}: rejections by segment, then breaks found\n{table.to_string()}", flush=True
        )


if __name__ == "__main__":
    main()
