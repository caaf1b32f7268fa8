"""Every call that a release accepted is still accepted, and gives the same kind of result."""

import json
from pathlib import Path

import pytest

from tests.release.results import public_results
from tests.release.signatures import public_signatures

FOLDER = Path(__file__).parent
RELEASED = {
    f"{name} in {version}": (name, arguments)
    for version in ("0.1.0", "0.2.0")
    for name, arguments in json.loads((FOLDER / f"signatures-{version}.json").read_text()).items()
}
CURRENT = public_signatures()
# Arguments whose default the upgrade note says has changed.
NEW_DEFAULTS = {
    "BreakDetector": {"trim": "keyword = 'auto'", "search": "keyword = 'auto'"},
    "DriftMonitor": {"variant": "keyword = 'auto'"},
}


@pytest.mark.parametrize(("name", "released"), RELEASED.values(), ids=RELEASED)
def test_released_arguments_keep_their_place_and_default(name, released):
    expected = released | NEW_DEFAULTS.get(name, {})
    assert {argument: CURRENT[name].get(argument) for argument in expected} == expected


@pytest.mark.parametrize(("name", "released"), RELEASED.values(), ids=RELEASED)
def test_added_arguments_are_optional(name, released):
    added = {key: text for key, text in CURRENT[name].items() if key not in released}
    required = [key for key, text in added.items() if "=" not in text and text != "base"]
    assert set(required) <= {"params"}  # **params, which metadata routing fills


def test_released_attributes_remain_and_their_tables_keep_their_columns():
    current = public_results()
    for name, released in json.loads((FOLDER / "results-0.2.0.json").read_text()).items():
        assert {key: current[name].get(key, "missing") for key in released} == released, name
