"""A monitor that adds up evidence over batches, within a budget for false alarms."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags

from sklearn_breaks._adapters.kinds import kind_of, read_for
from sklearn_breaks._input import check_columns
from sklearn_breaks._input.sample import NoCompleteRowsError
from sklearn_breaks._input.table import as_column
from sklearn_breaks._monitoring.alarms import alarm_table
from sklearn_breaks._monitoring.excess import Tolerance
from sklearn_breaks._monitoring.history import check_history, monitor_tags, reading_options
from sklearn_breaks._monitoring.intake import Batch
from sklearn_breaks._monitoring.report import summarize
from sklearn_breaks._monitoring.state import MonitorState
from sklearn_breaks._monitoring.stream import AlarmRule
from sklearn_breaks._monitoring.watched import Watched
from sklearn_breaks._utils.min_change import read_min_change
from sklearn_breaks._utils.options import check_between, check_choice, check_count, check_flag
from sklearn_breaks._utils.state import VersionedEstimator, set_state, state_of
from sklearn_breaks._utils.summary import Summary
from sklearn_breaks._utils.warn import deferring_warnings, once_a_fit


class OnlineMonitor(MetaEstimatorMixin, VersionedEstimator):
    """Watch a model or a series as rows arrive, and raise an alarm when it breaks.

    Evidence adds up over the rows, so the alarm does not depend on how they are batched, and
    `alpha` covers all the checks together. The columns of X are watched too, for the faults of
    a broken data feed.

    Parameters
    ----------
    estimator : estimator, default=None
        A scikit-learn regressor, classifier or Pipeline, a `FrozenEstimator` around a deployed
        one, a `LoggedRegressor` or `LoggedClassifier`, or a `GMMRegressor`, `GELRegressor`, `GMM`
        or `GEL`. The default is least squares, or with no `y` the means of X's columns. It sees
        X without the time column.
    alpha : float, default=0.05
        The most that the chance of any false alarm may be: in `horizon` rows, or ever. With
        `restart` and no `horizon`, each regime has that chance.
    horizon : int, optional
        The number of rows that will be monitored. Giving it brings late alarms a little sooner.
    alarm_on : {"any", "worse"}, default="any"
        "worse" alarms only when the loss of a scikit-learn model rises.
    min_change : float or str, optional
        The least change worth an alarm: a number in the target's units, or a share of its mean
        such as "5%". For a model it is the root mean square change in the fitted values, and with
        ``alarm_on="worse"`` the rise in the loss. `alpha` then covers all smaller changes.
    restart : bool, default=False
        Whether to learn the new regime from the rows after an alarm, and then go on watching.
        That takes about 100 rows, or more if the errors are persistent or the events rare.
    time : str or int, optional
        The column, or "index", that is the clock. A date index is one by default. Rows that
        share a timestamp count as one observation.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out. Positions count them
        either way.

    Attributes
    ----------
    alarm_ : bool
        Whether there has been an alarm since `fit`. The next four attributes describe the latest.
    alarm_position_ : int or None
        The row that raised the alarm, counting the monitored rows from 0.
    break_position_ : int or None
        The first row of the new regime, counted likewise.
    alarm_date_, break_date_ : object or None
        Those rows' times or index labels, or their positions if they had none.
    alarms_ : DataFrame
        A row an alarm: its `date` and `position`, the `break_date` and `break_position`, what
        `changed` ("level", "calibration", "loss" or a column), and that level, slope or loss
        `before` the break and `after` it. A scikit-learn model's level and slopes are its errors'.
    input_faults_ : DataFrame
        A row for each column of X that broke: the `feature`, the `kind` ("missing", "unseen
        category", "out of range" or "stuck"), and the `date` and `position` at which it began.
        A fault gives an `InputFaultWarning`, and does not set `alarm_`.
    evidence_ : float
        The evidence of a break in this regime. The alarm is raised when it reaches ``1 / alpha``.
    n_samples_seen_ : int
        The number of rows monitored.
    estimator_ : estimator
        The model fitted on the history.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    See Also
    --------
    DriftMonitor : Tests each batch by itself.

    References
    ----------
    Shiryaev, A. N. (1963). On optimum methods in quickest detection problems. Theory of
    Probability and its Applications, 8, 22-46.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import OnlineMonitor
    >>> series = np.random.RandomState(0).normal(size=600)
    >>> series[500:] += 3
    >>> monitor = OnlineMonitor().fit(series[:200])
    >>> monitor.update(series[200:450]).alarm_
    False
    >>> monitor.update(series[450:]).alarm_, monitor.break_position_
    (True, 300)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        alpha: float = 0.05,
        horizon: int | None = None,
        alarm_on: str = "any",
        min_change: float | str | None = None,
        restart: bool = False,
        time: Any = None,
        missing: str = "raise",
    ) -> None:
        self.estimator = estimator
        self.alpha = alpha
        self.horizon = horizon
        self.alarm_on = alarm_on
        self.min_change = min_change
        self.restart = restart
        self.time = time
        self.missing = missing

    def __sklearn_tags__(self) -> Tags:
        return monitor_tags(super().__sklearn_tags__(), self.estimator, self.missing)

    @once_a_fit()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the model and its noise from a stable history, and forget any earlier run.

        It warns if the history is too short for `alpha` to be trusted, or holds a break.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features), or a series
            In time order, unless the rows have a clock. A frozen model must not have been
            trained on them. They should span several of the slowest swings that are to raise
            no alarm: a slower one cannot be told from a break.
        y : array-like of shape (n_samples,), optional

        Returns
        -------
        self
        """
        check_between("alpha", self.alpha, 0, 1)
        horizon = check_count("horizon", self.horizon, 1, optional=True)
        check_choice("alarm_on", self.alarm_on, ("any", "worse"))
        check_choice("missing", self.missing, ("raise", "drop"))
        min_change = read_min_change(self.min_change)
        check_flag("restart", self.restart)
        kind, history = read_for(self.estimator, X, y, time=self.time, missing=self.missing)
        if len(history.regime_starts()) < 3:
            raise ValueError(
                f"The history has 1 sample or 1 timestamp (n_samples={len(history)}), which shows "
                "nothing of the noise. Give it about 100."
            )
        only_loss = self.alarm_on == "worse"
        watched = Watched(kind, history, self.alarm_on)
        if only_loss and not len(watched.periods.rows.plain):
            raise ValueError(
                "alarm_on='worse' watches the loss of a scikit-learn regressor or classifier, and "
                "this model has none. Pass such an estimator, or leave alarm_on='any'."
            )
        tolerance = None if min_change is None else Tolerance(min_change, watched, only_loss)
        if tolerance is not None:
            tolerance.check()
        rule = AlarmRule(self.alpha, horizon, only_loss, tolerance)
        run = MonitorState(watched, history, rule, self.restart, self.missing == "drop")
        check_history(run.stream, watched.periods, history.labels)
        watched.release_history()
        check_columns(self, as_column(X), reset=True)
        self.estimator_ = watched.estimator
        set_state(self, run)
        return self._publish(run)

    def update(self, X: Any, y: Any = None, *, complete: bool = False) -> Self:
        """Add the next rows. A batch that is refused leaves the monitor as it was.

        It warns of a broken input, and of an alarm that has a likely innocent cause, such as a
        swing that the history was too short to show.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_new, n_features), or a series
            Rows with the history's columns, that follow those seen. An empty batch does nothing.
        y : array-like of shape (n_new,), optional
            Needed if the history had it.
        complete : bool, default=False
            Where rows share timestamps, those of the latest wait until a later one comes, since
            their period may go on in the next batch. True says that it will not.

        Returns
        -------
        self
        """
        run = state_of(self)
        is_empty = _is_empty(X) and (y is None or _is_empty(y))
        # Warnings may be errors, so they wait until the batch is in.
        with deferring_warnings() as deferred:
            if not (is_empty or run.hold(X, y)):
                run.update(self._read(X, y), complete)
        self._publish(run)
        for warning in deferred:
            warning.issue()
        return self

    def summary(self) -> Summary:
        """Report the evidence so far, and after an alarm, when and what moved.

        Returns
        -------
        Summary
        """
        return summarize(state_of(self))

    @property
    def evidence_(self) -> float:
        run = state_of(self)
        run.release()
        return run.stream.latest_evidence

    @property
    def alarms_(self) -> pd.DataFrame:
        return alarm_table(state_of(self).alarms)

    @property
    def input_faults_(self) -> pd.DataFrame:
        return state_of(self).inputs.table()

    def _read(self, X: Any, y: Any) -> Batch:
        kind = kind_of(self.estimator_)
        X = [X] if np.isscalar(X) else X
        y = [y] if np.isscalar(y) else y
        options = reading_options(self, kind, X, y)
        try:
            sample = kind.read(X, y, **options)
        except NoCompleteRowsError:
            return Batch.without_rows(kind.read_features(X, **options))
        return Batch.of(sample, has_labels=isinstance(y, pd.Series | pd.DataFrame))

    def _publish(self, run: MonitorState) -> Self:
        alarm = run.alarms[-1] if run.alarms else None
        self.alarm_ = alarm is not None
        self.alarm_position_ = None if alarm is None else alarm.position
        self.break_position_ = None if alarm is None else alarm.break_position
        self.alarm_date_ = None if alarm is None else alarm.date
        self.break_date_ = None if alarm is None else alarm.break_date
        self.n_samples_seen_ = run.n_seen
        return self


def _is_empty(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return not data
    return tuple(getattr(data, "shape", ()))[:1] == (0,)
