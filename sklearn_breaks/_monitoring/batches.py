"""A batch tested against a history, by whichever test has power in it."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_breaks._adapters.kinds import kind_of
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._input import Clock, Sample
from sklearn_breaks._input.sample import read_only
from sklearn_breaks._monitoring.against_history import History
from sklearn_breaks._monitoring.inputs import InputWatch
from sklearn_breaks._monitoring.intake import Batch, check_clock, check_target, target_shape
from sklearn_breaks._monitoring.watched import Watched
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.end_of_sample.power import history_share
from sklearn_breaks._stability.end_of_sample.result import NULL, EndOfSampleResult
from sklearn_breaks._stability.end_of_sample.window import run_window_test
from sklearn_breaks._utils.options import check_choice
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import ShortSampleWarning

VARIANTS = ("auto", "history", "a", "b", "c", "d")
# Variant d serves a batch of up to this many rows, since its cost grows as their square, and of
# up to this share of the history, provided that the history holds this share of the information
# on every coefficient. Beyond those it loses power.
_MAX_ROWS = 50
_MAX_SHARE = 0.1
_MIN_INFORMATION = 0.5


class BatchTester:
    """All that a fitted `DriftMonitor` keeps."""

    def __init__(self, kind: ModelKind, history: Sample, drops_rows: bool) -> None:
        self.history = copy.deepcopy(history)
        self.watched = Watched(kind, self.history, "batch")
        self.inputs = InputWatch(self.history, drops_rows, start=len(history.labels))

    def input_faults(self, batch: Batch) -> pd.DataFrame:
        """Return the faults in this batch alone, and warn of them."""
        inputs = copy.deepcopy(self.inputs)
        inputs.add(inputs.values(batch), batch.labels)
        return inputs.table()

    def check_variant(self, variant: str) -> None:
        check_choice("variant", variant, VARIANTS)
        if variant not in ("auto", "history") and not self.watched.model.takes_numbers:
            raise ValueError(
                f"variant={variant!r} refits the model for every window, which only GMMRegressor, "
                "GELRegressor, GMM and GEL allow. Leave variant='auto'."
            )

    def test(
        self, batch: Sample, labels: pd.Index | None, alpha: float, variant: str, workers: Workers
    ) -> EndOfSampleResult:
        self.check_variant(variant)
        _check_follows(self.history, batch)
        if labels is None:
            labels = batch.labels + len(self.history.labels)
        if variant == "history" or (variant == "auto" and not self._suits_ranking(batch)):
            return self._against_history(batch, labels, alpha)
        kind = kind_of(self.watched.estimator)
        bound = BreakProblem.bind(kind, _join(self.history, batch, labels))
        window = len(self.history), len(batch)
        if variant == "auto" and history_share(bound.model, *window) < _MIN_INFORMATION:
            return self._against_history(batch, labels, alpha)
        letter = "d" if variant == "auto" else variant
        return run_window_test(kind, bound, *window, alpha, workers, variant=letter)

    def _suits_ranking(self, batch: Sample) -> bool:
        """Whether the paper's test applies: to a few separate rows of a model it can refit."""
        is_short = len(batch) <= min(_MAX_ROWS, _MAX_SHARE * len(self.history))
        has_clusters = any(len(part.regime_starts()) <= len(part) for part in (self.history, batch))
        return is_short and not has_clusters and self.watched.model.takes_numbers

    def _against_history(self, batch: Sample, labels: pd.Index, alpha: float) -> EndOfSampleResult:
        history = History(self.watched.periods)
        found = history.compare(self.watched.measure(batch, 0, 0))
        if history.shortage is not None:
            warn(history.shortage, ShortSampleWarning)
        law = found.law
        pvalue = float(law.sf(found.statistic))
        return EndOfSampleResult(
            name="Test of a batch against the history",
            null=NULL,
            statistic=found.statistic,
            pvalue=pvalue,
            df=found.df,
            law=law,
            alarm=bool(pvalue <= alpha),
            alpha=alpha,
            variant="history",
            reference=found.reference,
            start=len(self.history.labels) + int(batch.positions[0]),
            window=len(batch),
            dates=labels[batch.positions],
            n_failed=0,
            _has_residuals=True,
        )


def _check_follows(history: Sample, batch: Sample) -> None:
    """Raise unless the batch can continue the history."""
    check_target(target_shape(history), batch)
    if history.clock is None:
        return
    check_clock(history.clock, batch.clock)
    assert batch.clock is not None
    last = history.positions[-1]
    first = batch.positions[0]
    if batch.clock.ticks[first] < history.clock.ticks[last]:
        raise ValueError(
            f"The batch starts at {format_label(batch.labels[first])}, before the history ends "
            f"at {format_label(history.labels[last])}. Pass only later rows, or test a window "
            "inside the history with end_of_sample_test(start=...)."
        )


def _join(history: Sample, batch: Sample, batch_labels: pd.Index) -> Sample:
    """Return the history followed by the batch."""
    X = read_only(np.concatenate([history.X, batch.X]))
    y = None if history.y is None else read_only(np.append(history.y, np.asarray(batch.y), axis=0))
    labels = history.labels.append(batch_labels)
    clock = None
    if history.clock is not None and batch.clock is not None:
        clock = Clock(
            labels, np.concatenate([history.clock.ticks, batch.clock.ticks]), history.clock.kind
        )
    positions = np.concatenate([history.positions, len(history.labels) + batch.positions])
    return replace(history, X=X, y=y, positions=positions, labels=labels, order=None, clock=clock)
