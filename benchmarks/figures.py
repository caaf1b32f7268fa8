"""Draw the pictures of the manual.

Usage: python benchmarks/figures.py [folder], where the folder is docs/images by default.
"""

import contextlib
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np

from sklearn_breaks import BreakDetector, GELRegressor, GMMRegressor, sowell_test
from sklearn_breaks.datasets import load_nile, load_us_macro
from sklearn_breaks.plotting import (
    CoefficientDisplay,
    EndOfSampleDisplay,
    ImpliedProbabilityDisplay,
    RegimeDisplay,
    StabilityDisplay,
)


def phillips_curve():
    """Yield the pictures of the model in us_inflation.py."""
    with contextlib.redirect_stdout(None):
        example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "us_inflation.py"))
    detector, model, X, y = (example[name] for name in ("detector", "model", "X", "y"))
    yield "regimes", RegimeDisplay.from_estimator(detector, X, y)
    yield "coefficients", CoefficientDisplay.from_estimator(detector)
    likelihood = GELRegressor(endog=model.endog, instruments=model.instruments, missing="drop")
    yield "probabilities", ImpliedProbabilityDisplay.from_estimator(likelihood, X, y)


def nile():
    """Yield the pictures of a series with one break."""
    yield "nile", RegimeDisplay.from_estimator(BreakDetector().fit(load_nile()), load_nile())
    yield "stability", StabilityDisplay.from_estimator(None, load_nile())
    yield "sowell", StabilityDisplay.from_result(sowell_test(None, load_nile()))


def tutorial(page):
    """Run a tutorial's code up to its first picture, and return that Display."""
    text = (Path(__file__).parents[1] / "docs" / page).read_text()
    names = {}
    with contextlib.redirect_stdout(None):
        for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            *statements, last = block.splitlines()
            if "Display.from_" in last:
                exec("\n".join(statements), names)
                return eval(last, names)
            exec(block, names)
    raise ValueError(f"{page} draws nothing.")


def tutorials():
    yield "series", tutorial("series.md")
    yield "any-model", tutorial("any-model.md")
    yield "panel", tutorial("panels.md")
    yield "instruments", tutorial("instruments.md")


def okuns_law():
    """Yield the test of whether unemployment followed output as usual in the last year."""
    data = load_us_macro()
    X, y = 400 * np.log(data[["realgdp"]]).diff(), data["unemp"].diff()
    model = GMMRegressor(missing="drop")
    yield "end-of-sample", EndOfSampleDisplay.from_estimator(model, X, y, window=4)


if __name__ == "__main__":
    matplotlib.use("Agg")  # the example opens no window
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs/images"
    folder.mkdir(parents=True, exist_ok=True)
    for name, display in [*phillips_curve(), *nile(), *okuns_law(), *tutorials()]:
        path = folder / f"{name}.png"
        display.figure_.savefig(path, dpi=110, metadata={"Software": None})
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")
