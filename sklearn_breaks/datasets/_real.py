"""Public-domain series, with the figures as distributed by statsmodels."""

from importlib import resources

import pandas as pd


def _read(name: str, freq: str) -> pd.DataFrame:
    with (resources.files(__package__) / name).open() as file:
        frame = pd.read_csv(file, index_col=0)
    periods = pd.PeriodIndex(frame.index.astype(str), freq=freq, name=frame.index.name)
    return frame.set_axis(periods).astype(float)


def load_nile() -> pd.DataFrame:
    """Load the annual flow of the Nile at Aswan, 1871 to 1970.

    The data are in the public domain. They are those of Cobb (1978, *Biometrika* 65, 243-251),
    as distributed by statsmodels.

    Returns
    -------
    DataFrame of shape (100, 1)
        The column ``volume``, in 10**8 cubic metres, on a yearly PeriodIndex.

    Examples
    --------
    >>> from sklearn_breaks.datasets import load_nile
    >>> load_nile().shape
    (100, 1)
    """
    return _read("nile.csv", "Y")


def load_us_macro() -> pd.DataFrame:
    """Load quarterly US macroeconomic series, 1959Q1 to 2009Q3.

    The data are in the public domain. Skipper Seabold compiled them for statsmodels from FRED
    (Federal Reserve Bank of St. Louis) and the Bureau of Labor Statistics in December 2009.

    Returns
    -------
    DataFrame of shape (203, 12)
        On a quarterly PeriodIndex. In billions of 2005 dollars: ``realgdp``, ``realcons``,
        ``realinv``, ``realgovt`` and ``realdpi`` (output, consumption, investment, federal
        spending and disposable income). In per cent: ``tbilrate`` (three-month bills),
        ``unemp``, ``infl`` (annualised) and ``realint``. Also ``cpi``, ``m1`` and ``pop``
        (millions). The source has 0 for the first ``infl`` and ``realint``, which are unknown.

    Examples
    --------
    >>> from sklearn_breaks.datasets import load_us_macro
    >>> load_us_macro().shape
    (203, 12)
    """
    return _read("us_macro.csv", "Q")
