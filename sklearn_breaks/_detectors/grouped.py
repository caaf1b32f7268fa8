"""A detector for each of many groups."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_array, check_is_fitted

from sklearn_breaks._detectors.detection import checked_options
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.group_fits import GroupFit, fit_groups
from sklearn_breaks._detectors.regimes import regimes_of
from sklearn_breaks._detectors.report import BREAK_COLUMNS, CHANGE_COLUMNS, OUTLIER_COLUMNS
from sklearn_breaks._input import check_columns, frames
from sklearn_breaks._input.clock import clock_of_index
from sklearn_breaks._input.columns import listing
from sklearn_breaks._input.groups import Groups, read_aligned
from sklearn_breaks._input.keys import position_without
from sklearn_breaks._utils.options import check_between
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.state import VersionedEstimator
from sklearn_breaks._utils.typing import Array, Columns
from sklearn_breaks._utils.warn import DeferredWarning, deferring_warnings, warn, warn_merged
from sklearn_breaks.exceptions import FallbackWarning


class GroupedBreakDetector(MetaEstimatorMixin, VersionedEstimator):
    """Find each group's own breaks, and limit the share of reported groups that are false.

    Parameters
    ----------
    detector : BreakDetector, default=None
        A clone is fitted to each group's rows, without the `by` columns. If it has no `estimator`
        and no `time`, a DataFrame's only column of dates is the clock.
    by : str, int or list of them
        The columns or index levels that name the groups.
    fdr : float or None, default=0.05
        The expected share, among the groups reported to have a break, of those that have none.
        With None every group keeps the breaks that its detector finds at its own `alpha`.
    n_jobs : int, optional
        Workers, each of which is sent only its groups' rows. The result does not depend on it.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    breaks_ : DataFrame
        One row for each break: the `by` columns, then those of `BreakDetector.breaks_`. Positions
        count the group's own rows.
    changes_, outliers_ : DataFrame
        Likewise, the groups' tables of those names.
    detectors_ : dict
        The fitted detector of each group that did not fail. It holds the breaks in `breaks_` and
        no others, for which it may have been fitted with a smaller `alpha`.
    pvalues_ : Series
        For each such group, the p-value of the test that it has no break at all.
    failures_ : DataFrame
        A row for each group that raised an error or is too short: the `by` columns and `reason`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    References
    ----------
    Benjamini and Hochberg (1995), "Controlling the false discovery rate", Journal of the Royal
    Statistical Society B 57.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_breaks import GroupedBreakDetector
    >>> sales = np.random.default_rng(0).normal(size=(3, 100))
    >>> sales[1, 60:] += 5
    >>> frame = pd.DataFrame({"store": np.repeat(["a", "b", "c"], 100), "sales": sales.ravel()})
    >>> GroupedBreakDetector(by="store").fit(frame).breaks_[["store", "position"]]
      store  position
    0     b        60
    """

    def __init__(
        self,
        detector: BreakDetector | None = None,
        *,
        by: Columns,
        fdr: float | None = 0.05,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.detector = detector
        self.by = by
        self.fdr = fdr
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.detector, BreakDetector):
            inner = get_tags(self.detector)
            tags.input_tags.allow_nan = inner.input_tags.allow_nan
            tags.target_tags.required = inner.target_tags.required
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters, among them those of the default detector, such as ``detector__trend``.

        Parameters
        ----------
        **params : dict

        Returns
        -------
        self
        """
        has_detector = params.get("detector", self.detector) is not None
        if not has_detector and any(key.startswith("detector__") for key in params):
            params["detector"] = BreakDetector()
        return super().set_params(**params)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the breaks of every group.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Each group's rows are in time order, unless there is a clock.
        y : array-like of shape (n_samples,), optional
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        self
        """
        if not isinstance(self.detector, BreakDetector | None):
            raise TypeError(f"detector must be a BreakDetector or None; got {self.detector!r}.")
        if self.fdr is not None:
            check_between("fdr", self.fdr, 0, 1)
        workers = Workers(self.n_jobs, self.verbose)
        X = _as_table(X)
        groups = Groups.read(X, self.by)
        given = {"y": y, "sample_weight": sample_weight}
        extras = {
            name: read_aligned(name, each, X) for name, each in given.items() if each is not None
        }
        detector = _group_detector(self.detector, groups, np.shape(X)[1])
        fits = fit_groups(detector, groups, extras, self.fdr, workers)
        if all(fit.is_error for fit in fits):
            raise ValueError(f"Every group failed. For {groups.labels[0]}: {fits[0].failure}")

        check_columns(self, X, reset=True)
        labels = groups.labels
        failed = np.array([fit.detector is None for fit in fits])
        pvalues = [fit.pvalue for fit in fits if fit.detector is not None]
        detectors = [fit.detector for fit in fits if fit.detector is not None]
        self.detectors_ = dict(zip(labels[~failed], detectors, strict=True))
        self.pvalues_ = pd.Series(pvalues, labels[~failed], dtype=float, name="pvalue")
        self.breaks_ = _all_breaks(labels, fits)
        reasons = pd.Series([fit.failure for fit in fits if fit.detector is None], dtype=str)
        self.failures_ = _labelled(labels[failed], reasons.to_frame("reason"))
        _warn_once_each(labels, [fit.warnings for fit in fits])
        if failed.any():
            warn(
                f"{_group_list(labels[failed])} failed or had too few rows, and were left out; "
                f"see failures_. The first: {reasons[0]}",
                FallbackWarning,
            )
        return self

    @property
    def changes_(self) -> pd.DataFrame:
        """The table of what each group's breaks changed."""
        return self._stacked("changes_", CHANGE_COLUMNS, lambda each: each.n_breaks_)

    @property
    def outliers_(self) -> pd.DataFrame:
        """The table of each group's isolated spikes."""
        return self._stacked("outliers_", OUTLIER_COLUMNS, lambda each: regimes_of(each).outliers)

    def _stacked(self, name: str, columns: Sequence[str], has_rows: Callable) -> pd.DataFrame:
        """Concatenate the detectors' tables of this name, with each group's label."""
        check_is_fitted(self)
        detectors = list(self.detectors_.values())
        if not detectors:
            return _labelled(self.pvalues_.index, pd.DataFrame(columns=columns))
        # If none has a row, the first's empty table has the right types.
        members = [index for index, each in enumerate(detectors) if has_rows(each)] or [0]
        tables = [getattr(detectors[index], name) for index in members]
        labels = self.pvalues_.index[members].repeat([len(table) for table in tables])
        return _labelled(labels, pd.concat(tables, ignore_index=True))

    def predict(self, X: Any) -> Array:
        """Return each row's regime within its own group, counted from 0.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            -1, with a warning, for the rows of a group that failed or was not seen in `fit`.
        """
        check_is_fitted(self)
        X = _as_table(X)
        check_columns(self, X, reset=False)
        groups = Groups.read(X, self.by)
        regimes = np.full(np.shape(X)[0], -1, dtype=np.intp)
        warnings = []
        for label, rows in zip(groups.labels, groups.rows, strict=True):
            with deferring_warnings() as held:
                if label in self.detectors_:
                    regimes[rows] = self.detectors_[label].predict(frames.take_rows(groups.X, rows))
            warnings.append(held)
        _warn_once_each(groups.labels, warnings)
        unknown = np.array([label not in self.detectors_ for label in groups.labels])
        if unknown.any():
            warn(
                f"{_group_list(groups.labels[unknown])} failed or were not seen in fit, so their "
                "rows' regimes are given as -1. Fit again with enough of their rows.",
                FallbackWarning,
            )
        return regimes


def _as_table(X: Any) -> Any:
    if isinstance(X, pd.Series):
        return X.to_frame()
    if frames.column_names(X):
        return X
    return check_array(X, dtype=None, ensure_all_finite=False)


def _group_detector(given: BreakDetector | None, groups: Groups, n_columns: int) -> BreakDetector:
    """Return a validated clone, with `time` and `unit` adjusted to X without the `by` columns."""
    detector = BreakDetector() if given is None else clone(given)
    checked_options(detector)
    detector.time = position_without(detector.time, groups.columns, n_columns)
    detector.unit = position_without(detector.unit, groups.columns, n_columns)
    if detector.time is None and detector.estimator is None:
        detector.time = _only_date_column(groups.X)
    return detector


def _only_date_column(X: Any) -> str | None:
    head = frames.to_pandas(frames.take_rows(X, slice(100)))
    if not isinstance(head, pd.DataFrame) or clock_of_index(head.index) is not None:
        return None
    kinds = {name: pd.api.types.infer_dtype(column) for name, column in head.items()}
    dates = [name for name, kind in kinds.items() if kind.startswith(("date", "period"))]
    return dates[0] if len(dates) == 1 and isinstance(dates[0], str) else None


def _all_breaks(labels: pd.Index, fits: Sequence[GroupFit]) -> pd.DataFrame:
    tables = [fit.breaks for fit in fits if fit.breaks is not None]
    if not tables:  # a detector's empty table has the right types
        tables = [fit.detector.breaks_ for fit in fits[:1] if fit.detector is not None]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=BREAK_COLUMNS)
    return _labelled(labels.repeat([fit.n_breaks for fit in fits]), table)


def _labelled(labels: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    """Prepend the groups' labels as columns. A name that clashes gets the prefix "group "."""
    keys = labels.to_frame(index=False)
    keys = keys.rename(columns={name: f"group {name}" for name in table.columns})
    return pd.concat([keys, table], axis=1)


def _group_list(labels: pd.Index) -> str:
    return f"{len(labels)} of the groups ({listing(labels, 5)})"


def _warn_once_each(labels: pd.Index, warnings: Sequence[Sequence[DeferredWarning]]) -> None:
    """Issue one warning of each kind, naming the groups that it is about."""
    placed = [
        (index, each._replace(message=each.text))
        for index, own in enumerate(warnings)
        for each in own
    ]
    warn_merged(placed, lambda members: _group_list(labels[list(members)]))
