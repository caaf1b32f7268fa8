"""Breaks in the New Keynesian Phillips curve (Augustine-Ohwo, 2015, chapter 7).

    python benchmarks/replicate_phillips_curve.py path/to/us_nkpc.csv

The file has the quarterly columns quarter, inflation, inflation_forecast, output_gap,
unemployment, tbill and m2_growth.
"""

import argparse
import warnings

import pandas as pd

from sklearn_breaks import BreakDetector, GMMRegressor
from sklearn_breaks.exceptions import WeakInstrumentWarning

ENDOG = ["inflation_forecast", "output_gap"]
THESIS_INSTRUMENTS = ["unemployment", "tbill", "m2_growth"]
# Table 7.1 at 5%, as the last quarter of each regime but the final one.
THESIS = {"wald": "1975Q2", "lm": "none", "lr": "1975Q2, 1981Q1", "lr-restricted": "none"}


def design(path, lagged):
    data = pd.read_csv(path, index_col="quarter")
    data.index = pd.PeriodIndex(data.index, freq="Q")
    inflation = data["inflation"]
    instruments = data[lagged].shift().add_suffix("_lag")
    X = data[ENDOG].assign(inflation_lag=inflation.shift())
    X = X.assign(**{f"change_lag_{i}": inflation.diff().shift(i) for i in (1, 2, 3)})
    X = X.join(instruments).loc["1968Q3":"2001Q4"]
    model = GMMRegressor(endog=ENDOG, instruments=list(instruments), missing="drop")
    return model, X, inflation[X.index]


def regime_ends(detector):
    return ", ".join(str(date - 1) for date in detector.break_dates_) or "none"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    path = parser.parse_args().path
    # Seven coefficients in regimes of a few years are weakly identified, as the thesis notes.
    warnings.simplefilter("ignore", WeakInstrumentWarning)

    searches = {"default": ({}, ""), "one break": ({"n_breaks": 1}, "1975Q2")}
    searches["two breaks"] = ({"n_breaks": 2, "trim": 0.15}, "1975Q2, 1981Q1")
    for name, printed in THESIS.items():
        searches[f"binary, {name}"] = ({"search": "binary", "statistic": name}, printed)
    table = {"thesis": [printed for _, printed in searches.values()]}
    choices = {"its instruments": THESIS_INSTRUMENTS, "two more lags": THESIS_INSTRUMENTS + ENDOG}
    for label, lagged in choices.items():
        model, X, y = design(path, lagged)
        table[label] = [
            regime_ends(BreakDetector(model, **options).fit(X, y))
            for options, _ in searches.values()
        ]

    print("Last quarter of each regime before a break\n")
    print(pd.DataFrame(table, index=list(searches)).to_string())
    print(
        "\nThe thesis used the data of Hall, Han and Boldea (2012). This file is a reconstruction"
        "\nfrom a later vintage, in which inflation and the output gap have been revised. The last"
        "\ncolumn adds a lag of the forecast and of the gap to the instruments.\n"
    )
    print(BreakDetector(model, n_breaks=2, trim=0.15).fit(X, y).summary())


if __name__ == "__main__":
    main()
