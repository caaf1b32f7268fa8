"""Print the critical values of ``sklearn_breaks.distributions`` beside published tables.

    python benchmarks/null_laws.py DATA [--sowell PAPER] [--all]

DATA holds ``critical_values/`` with these CSV files, each with a header row:

- ``estrella2003_sup_5pct.csv`` and ``andrews2003_sup.csv``: trim, p, alpha, cv
- ``bai_perron_supF.csv``: trim, q, k, alpha, cv
- ``bai_perron_supF_next.csv``: trim, q, l, alpha, cv
- ``bai_perron_dmax.csv``: trim, q, stat, alpha, cv

PAPER is the text of Sowell (1996), from which its tables 1 and 2 are read.

Each table gets a summary a level and its five worst entries, or every entry with ``--all``.
"""

import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_breaks import distributions

# The most breaks behind the tables of UDmax and WDmax, by trimming.
MAX_BREAKS = {0.05: 5, 0.1: 5, 0.15: 5, 0.2: 3, 0.25: 2}


def double_maximum(row):
    if row.stat == "UDmax":
        return distributions.ud_max(row.q, MAX_BREAKS[row.trim], row.trim)
    return distributions.wd_max(row.q, MAX_BREAKS[row.trim], row.trim, alpha=row.alpha)


LAWS = {
    "estrella2003_sup_5pct": lambda row: distributions.sup_wald(row.p, row.trim),
    "andrews2003_sup": lambda row: distributions.sup_wald(row.p, row.trim, n_samples=3600),
    "bai_perron_supF": lambda row: distributions.sup_f(row.q, row.k, row.trim),
    "bai_perron_supF_next": lambda row: distributions.sup_f_next(row.q, row.l, row.trim),
    "bai_perron_dmax": double_maximum,
}


def compare(path, make_law):
    """Return the table with this package's values and their gaps in percent."""
    table = pd.read_csv(path)
    table = table.sort_values(list(table.columns[:2]))  # neighbours share a simulation
    table["ours"] = [make_law(row).isf(row.alpha) for row in table.itertuples()]
    table["gap"] = 100 * (table.ours / table.cv - 1)
    return table


def compare_sowell(paper):
    """Print Sowell's tables, each a row a dimension: three levels a bridge, three a motion."""
    rows = re.findall(r"^\s*\d+((?:[ \t]+\d+\.\d{4}){6})\s*$", paper.read_text(), re.MULTILINE)
    tables = np.array([row.split() for row in rows], dtype=float).reshape(2, 10, 2, 3)
    tables[0, :, 0] = np.log(tables[0, :, 0])  # the bridge's E is printed in levels
    tables[1, 0, 0, 1] = 0.4614  # misprinted as 0.4641
    levels = np.array([0.1, 0.05, 0.01])
    standard_errors = np.sqrt(levels * (1 - levels) / 40_000)
    families = distributions.sowell_log_e, distributions.sowell_l
    for table, make_law in zip(tables, families, strict=True):
        print(f"\n{make_law.__name__}: printed, ours")
        distances, errors = [], []
        for df, row in enumerate(table, start=1):
            for law, printed in zip((make_law(df, 0), make_law(0, df)), row, strict=True):
                print(printed.round(4), law.isf(levels).round(4), law)
                distances.append(law.isf(levels) - printed)
                errors.append((law.sf(printed) - levels) / standard_errors)
        print(
            f"worst distance {np.abs(distances).max():.5f}; in standard errors of 40,000 draws, "
            f"worst {np.abs(errors).max():.2f}, root mean square "
            f"{np.sqrt(np.mean(np.square(errors))):.2f}"
        )


def summarise(table):
    table = table.assign(size=table.gap.abs(), distance=(table.ours - table.cv).abs())
    return table.groupby("alpha").agg(
        entries=("gap", "size"),
        mean_gap=("gap", "mean"),
        median_size=("size", "median"),
        worst_size=("size", "max"),
        over_3_percent=("size", lambda size: (size > 3).sum()),
        worst_distance=("distance", "max"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds critical_values/")
    parser.add_argument("--all", action="store_true", help="print every entry")
    parser.add_argument("--sowell", type=Path, help="the text of Sowell (1996)")
    arguments = parser.parse_args()
    if arguments.sowell:
        compare_sowell(arguments.sowell)
    for name, make_law in LAWS.items():
        table = compare(arguments.data / "critical_values" / f"{name}.csv", make_law)
        shown = table if arguments.all else table.loc[table.gap.abs().nlargest(5).index]
        print(f"\n{name} (gaps in percent)")
        print(summarise(table).round(3).to_string())
        print(shown.round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
