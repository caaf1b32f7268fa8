"""The monitoring examples, and the output that the manual shows."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def test_the_manual_shows_what_its_tutorial_prints(capsys):
    page = (ROOT / "docs" / "monitoring.md").read_text()
    code, shown = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "text"))
    exec(code, {})
    printed = capsys.readouterr().out.splitlines()
    facts = [line for line in shown.splitlines() if re.match("Alarm|Break|What moved", line)]
    assert len(facts) == 3
    assert set(facts) <= set(printed)


def test_the_collapse_of_march_2020(shared_data, capsys):
    example = runpy.run_path(str(ROOT / "benchmarks" / "monitor_transit.py"))
    example["transit"](shared_data / "chicago_transit.csv")
    printed = capsys.readouterr().out
    assert len(re.findall(r"Alarm: +2020-03-1[4-9]", printed)) == 2
    assert len(re.findall(r"Break: +2020-03-1[2-7]", printed)) == 2


@pytest.mark.parametrize("design", ["AR(0.9)", "days of 1 to 20 rows"])
def test_the_simulation_runs(design, capsys):
    example = runpy.run_path(str(ROOT / "benchmarks" / "monitor_false_alarms.py"))
    example["false_alarms"]({design: example["OTHERS"][design]}, [(100, 200, 200)], 2)
    assert capsys.readouterr().out.endswith(" 0.0%\n")
