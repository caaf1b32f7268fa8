"""The code in the README and the manual runs, and so do the examples."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/replications/*.md")),
]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, str(page), "exec"), namespace)


def run_example(name, arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    (script,) = ROOT.glob(f"[be]*/{name}")  # in benchmarks or examples
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    runpy.run_path(str(script), run_name="__main__")
    return capsys.readouterr().out


def test_readme_shows_what_its_command_prints(monkeypatch, capsys):
    printed = run_example("nile.py", [], monkeypatch, capsys)
    shown = re.search(r"^```text\n(.*?)^```", PAGES[0].read_text(), re.DOTALL | re.MULTILINE)[1]
    assert set(shown.splitlines()) - {"..."} <= set(printed.splitlines())


def test_phillips_curve(shared_data, monkeypatch, capsys):
    arguments = [shared_data / "us_nkpc.csv"]
    printed = run_example("replicate_phillips_curve.py", arguments, monkeypatch, capsys)
    assert re.search(r"one break +1975Q2 +1974Q4 +1975Q1", printed)


# What each example's text says that it finds.
ANSWERS = {
    "boosted_model.py": r"2024-0(2-2|3-0)\d .* price",
    "crash_2008.py": r"p-value: +0(\.0[0-4]\d*)?\n",
    "daily_orders.py": r"0 2024-05-06 .*\n1 2024-05-16 .*\n2 2024-(08-3|09-0).*\n$",
    "data_incident.py": r"distance +out of range 2024-06-10 .*\n.* alarm at 2024-06-10",
    "euler_equation.py": r"parameters: p = 0\.[1-9].*\noveridentifying: p = 0\.[1-9]",
    "great_moderation.py": r"198[345]Q\d .* variance",
    "interest_rate_phases.py": r"(?s)test: 0\. Drifting: True.*1976Q1.*1982Q3",
    "nile.py": r"\nBreaks: +1 ",
    "store_panel.py": r"2024-04-01 .* promotion",
    "us_inflation.py": r"(?s)\n\d +1973Q\d.*\n\d +198[123]Q\d",
}


@pytest.mark.parametrize("name", ANSWERS)
def test_example_draws_its_answer(name, monkeypatch, capsys):
    assert re.search(ANSWERS[name], run_example(name, [], monkeypatch, capsys))
    assert len(pyplot.get_fignums()) == 1


def test_the_first_example_needs_no_matplotlib(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "\nBreaks:" in run_example("nile.py", [], monkeypatch, capsys)
    assert not pyplot.get_fignums()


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


def test_the_table_of_constants_is_that_of_the_source():
    page = (ROOT / "docs" / "breaks.md").read_text()
    rows = re.findall(r"^\| `(\S+)\.py` \| `(\w+)` \| (\S+) \|", page, re.MULTILINE)
    assert rows
    for path, name, value in rows:
        module = importlib.import_module("sklearn_breaks." + path.replace("/", "."))
        assert getattr(module, name) == float(value), name
