"""Plain-language descriptions of the breaks, for summaries and plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_breaks._detectors.changes import Change, changes_at_breaks, largest_changes
from sklearn_breaks._detectors.regimes import Regimes, regimes_of
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.tolerances import TINY

_MOST_DESCRIBED = 10
_FAMILIAR_SCORES = ("MAE", "accuracy", "AUC", "Brier score")
# What a parameter is, by whether the model takes a y.
_NOUNS = {"unused": "the level of", "required": "the coefficient of", "optional": "the parameter"}


def describe_breaks(detector: Any) -> dict[str, str]:
    """Return a summary line for each break, or for the most significant if there are many."""
    regimes = regimes_of(detector)
    changes = changes_at_breaks(regimes)
    names = largest_changes(regimes)
    facts = {}
    for index in np.sort(np.argsort(detector.pvalues_, kind="stable")[:_MOST_DESCRIBED]):
        words = _describe(regimes, changes[index], names[index])
        facts[f"Break {index + 1}"] = f"at {format_label(detector.break_dates_[index])}, {words}"
    if len(changes) > len(facts):
        facts["Other breaks"] = f"{len(changes) - len(facts)} (see changes_)"
    return facts


def label_breaks(regimes: Regimes, series: Sequence[str]) -> list[list[str]]:
    """Return short plot labels of the size of each break, indexed by break and then series."""
    labels = []
    for changes, largest in zip(changes_at_breaks(regimes), largest_changes(regimes), strict=True):
        sizes = {each.parameter: _signed(each.change) for each in changes}
        if len(series) > 1 and regimes.kind.target == "unused":
            prefix = f"{largest.partition(' of ')[0]} " * largest.startswith(("trend", "variance"))
            names = [f"{prefix}of {name}" if prefix else name for name in series]
            labels.append([prefix + sizes[name] if name in sizes else "" for name in names])
            continue
        # A broken input of a scikit-learn model has no row of its own.
        name = next((name for name in (largest, *_FAMILIAR_SCORES) if name in sizes), "")
        label = f"{name} {sizes[name]}".removeprefix("level ") if name else ""
        labels.append([label] * len(series))
    return labels


def _signed(value: float) -> str:
    return f"{float(f'{value:.3g}'):+g}"


def _describe(regimes: Regimes, changes: list[Change], largest: str) -> str:
    n_scores = len(regimes.measures.scores)
    scores = changes[len(changes) - n_scores :]
    if familiar := [each for each in scores if each.parameter in _FAMILIAR_SCORES]:
        moves = [
            f"{each.parameter} {_describe_change(each, each.parameter == 'MAE')}"
            for each in familiar
        ]
        cause = f"what changed most is {largest}"
        if largest == changes[0].parameter == "level":
            cause = f"the mean error {_describe_change(changes[0], False)}"
        return f"{' and '.join(moves)}; {cause}"
    if largest == "variance" and scores:
        change = max(scores, key=lambda each: abs(each.change) / (each.std_error + TINY))
        return f"the {change.parameter} {_describe_change(change, True)}"
    place, change = next(pair for pair in enumerate(changes) if pair[1].parameter == largest)
    is_amount = regimes.measures.is_amount
    levels = is_amount[regimes.measures.may_change[: len(is_amount)]]
    subject = f"the {largest}"
    if largest == "season":
        subject = "the seasonal pattern changed: its standard deviation"
    elif largest not in ("level", "intercept") and largest.partition(" of ")[0] != "trend":
        subject = f"{_NOUNS[regimes.kind.target]} {largest}"
    return f"{subject} {_describe_change(change, place < len(levels) and levels[place])}"


def _describe_change(change: Change, is_amount: bool) -> str:
    """Describe a change as "rose from a to b", with a percentage if it `is_amount` above zero."""
    before, after = change.before, change.after
    if np.isnan(change.change):
        return "could not be compared"
    if not change.change:
        return f"stayed at {before:.3g}"
    # Enough digits to show three of the larger value, and two of the change.
    largest = max(abs(before), abs(after))
    decimals = max(2 - _exponent(largest), 1 - _exponent(change.change), 0)
    first, second = (f"{round(value, decimals) + 0.0:.12g}" for value in (before, after))
    words = f"{'rose' if after > before else 'fell'} from {first} to {second}"
    if not is_amount or float(first) <= 0 or after < 0:
        return words
    percent = 100 * change.change / before
    return f"{words} ({percent:+.{max(1 - _exponent(percent), 0)}f}%)"


def _exponent(value: float) -> int:
    return int(np.floor(np.log10(abs(value))))
