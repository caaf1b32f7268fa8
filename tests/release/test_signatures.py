"""Every call that a release accepted is still accepted."""

import json
from pathlib import Path

import pytest

from tests.release.signatures import public_signatures

RELEASED = json.loads((Path(__file__).parent / "signatures-0.1.0.json").read_text())
CURRENT = public_signatures()
# Arguments whose default the upgrade note says has changed.
NEW_DEFAULTS = {
    "BreakDetector": {"trim": "keyword = 'auto'"},
    "DriftMonitor": {"variant": "keyword = 'auto'"},
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_arguments_keep_their_place_and_default(name):
    expected = RELEASED[name] | NEW_DEFAULTS.get(name, {})
    assert {argument: CURRENT[name].get(argument) for argument in expected} == expected


@pytest.mark.parametrize("name", RELEASED)
def test_added_arguments_are_optional(name):
    added = {key: text for key, text in CURRENT[name].items() if key not in RELEASED[name]}
    required = [key for key, text in added.items() if "=" not in text and text != "base"]
    assert set(required) <= {"params"}  # **params, which metadata routing fills
