"""Print the critical values of ``sklearn_breaks.distributions`` beside published tables.

    python examples/null_laws.py DATA [--all]

DATA holds ``critical_values/`` with these CSV files, each with a header row:

- ``estrella2003_sup_5pct.csv`` and ``andrews2003_sup.csv``: trim, p, alpha, cv
- ``bai_perron_supF.csv``: trim, q, k, alpha, cv
- ``bai_perron_supF_next.csv``: trim, q, l, alpha, cv
- ``bai_perron_dmax.csv``: trim, q, stat, alpha, cv

Each table gets a summary a level and its five worst entries, or every entry with ``--all``.
"""

import argparse
from pathlib import Path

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
    arguments = parser.parse_args()
    for name, make_law in LAWS.items():
        table = compare(arguments.data / "critical_values" / f"{name}.csv", make_law)
        shown = table if arguments.all else table.loc[table.gap.abs().nlargest(5).index]
        print(f"\n{name} (gaps in percent)")
        print(summarise(table).round(3).to_string())
        print(shown.round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
