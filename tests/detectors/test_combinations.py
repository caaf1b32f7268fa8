"""Options, models and forms of data, drawn at random. benchmarks/combinations.py draws 2,000."""

from collections import Counter

from benchmarks.combinations import draw, judge


def test_an_obvious_break_is_found_or_the_fit_says_why_not():
    verdicts = {seed: judge(draw(seed)) for seed in range(48)}
    faults = {seed: each for seed, each in verdicts.items() if each[0] in ("wrong", "crashed")}
    assert not faults
    assert Counter(outcome for outcome, _ in verdicts.values())["right"] >= 40
