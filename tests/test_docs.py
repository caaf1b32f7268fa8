"""The code in the README and the manual runs, and so do the quick examples."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from sklearn_breaks.exceptions import TrendWarning

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
matplotlib.use("Agg")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, str(page), "exec"), namespace)
    pyplot.close("all")


def run_example(name, arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    (script,) = ROOT.glob(f"[be]*/{name}")  # in benchmarks or examples
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    return capsys.readouterr().out


def test_readme_shows_what_its_command_prints(monkeypatch, capsys):
    printed = run_example("nile.py", [], monkeypatch, capsys)
    shown = re.search(r"^```text\n(.*?)^```", PAGES[0].read_text(), re.DOTALL | re.MULTILINE)[1]
    assert set(shown.splitlines()) - {"..."} <= set(printed.splitlines())


def test_phillips_curve(shared_data, monkeypatch, capsys):
    printed = run_example("phillips_curve.py", [shared_data / "us_nkpc.csv"], monkeypatch, capsys)
    assert re.search(r"one break +1975Q2 +1974Q4 +1975Q1", printed)


def test_us_inflation(monkeypatch, capsys):
    with pytest.warns(TrendWarning):
        printed = run_example("us_inflation.py", [], monkeypatch, capsys)
    assert re.search(r"1 +1973Q3.*\n2 +1981Q4", printed)


def test_ordinary_data_script_runs(monkeypatch, capsys):
    printed = run_example(
        "ordinary_data.py", ["--samples", 1, "--only", "Obvious"], monkeypatch, capsys
    )
    assert re.search(r"1,000 sd in 20 rows +100", printed)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("count_and_date.py", "two-equal, AR(0.5)"), ("replicate_thesis.py", "100.0 (100)")],
)
def test_simulation_scripts_run(name, expected, monkeypatch, capsys):
    assert expected in run_example(name, ["--samples", 1], monkeypatch, capsys)


def test_every_benchmark_is_in_the_index():
    index = (ROOT / "benchmarks" / "README.md").read_text()
    assert [path.name for path in ROOT.glob("benchmarks/*.py") if path.name not in index] == []
