"""The break detector."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._detectors.encoding import ENCODINGS, Encoder
from sklearn_breaks._detectors.regimes import ByClock, assigner
from sklearn_breaks._detectors.report import summarize, tabulate_tests
from sklearn_breaks._estimators import MomentEstimator
from sklearn_breaks._estimators.linear import LinearEstimator
from sklearn_breaks._estimators.means import ColumnMeans
from sklearn_breaks._input import Sample, Table, check_columns, read_table
from sklearn_breaks._input.table import as_column
from sklearn_breaks._options import check_between, check_choice
from sklearn_breaks._parallel import Workers
from sklearn_breaks._results import Summary
from sklearn_breaks._scans.bound_model import BoundModel, read_for
from sklearn_breaks._segmentation.finding import check_options, find_breaks
from sklearn_breaks._segmentation.intervals import DateIntervals
from sklearn_breaks._segmentation.options import SearchOptions
from sklearn_breaks._stability.single_break import draw_seed
from sklearn_breaks._typing import Array


class BreakDetector(TransformerMixin, BaseEstimator):
    """Find and date the breaks in a model, and encode its regimes as features.

    Parameters
    ----------
    estimator : GMMRegressor, GELRegressor, GMM or GEL, default=None
        The model whose parameters may break. The default is least squares, or with no `y`
        the means of X's columns. It sees X without the time column.
    n_breaks : int, optional
        The number of breaks, if it is known.
    search : {"sequential", "binary", "global"}, default="sequential"
        "sequential" adds one break at a time and re-dates the others, in linear time.
        "global" dates them all at once, in quadratic time. "binary" is Augustine-Ohwo's (2015)
        procedure as written, which trims each segment by a share of its own length and finds
        too many breaks in short samples.
    criterion : {"test", "bic", "lwz", "hq"}, default="test"
        How the number of breaks is chosen. Only "test" allows for serial correlation.
    statistic : str, default="auto"
        The test of each segment; see `stability_test`.
    dating : {"difference", "wald", "lm", "linearized"}, default="difference"
        The statistic whose peak dates a break. "linearized" spares a nonlinear model the refit
        at every candidate.
    alpha : float, default=0.05
        The level of the tests.
    trim : float, default=0.15
        The shortest regime, as a share of the sample.
    min_size : int, optional
        The shortest regime in rows, which overrides `trim`.
    max_breaks : int, optional
        The most breaks to look for.
    changing : names or positions, optional
        The parameters that may break, such as ``["intercept", "price"]``; by default, all.
        The others are estimated on the whole sample.
    time : str or int, optional
        The column, or "index", that is the clock. A DatetimeIndex or PeriodIndex is one by
        default. With a clock, rows may come in any order, at fit time and afterwards.
    encode : {"interact", "onehot", "ordinal"}, default="interact"
        What `transform` returns: regime-by-feature columns and regime indicators, X and the
        indicators, or X and the regime's number.
    handle_untimed : {"warn", "last", "error"}, default="warn"
        With no clock, a row not seen in training goes to the last regime. That is right for
        forecasts and wrong for `KFold`, so it warns, unless accepted or made an error.
    missing : {"raise", "drop"}, default="raise"
        Whether rows with missing values are an error or are left out of the fit. Positions
        count them either way.
    n_bootstrap : int, default=0
        If positive, each test's p-value comes from this many bootstrap draws.
    n_jobs : int, optional
        Workers for refits and draws. The result does not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the bootstrap.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    n_breaks_ : int
    breakpoints_ : ndarray of shape (n_breaks,)
        The position, in time order, of the first row of each new regime.
    break_dates_ : Index of shape (n_breaks,)
        Those rows' times or index labels.
    pvalues_ : ndarray of shape (n_breaks,)
        Of the test for a break between each one's neighbours; with ``search="binary"``, in the
        segment where it was found.
    detection_order_ : ndarray of shape (n_breaks,)
        0 for the break found first, and so on. All zero with ``search="global"``.
    estimators_ : list of length n_breaks + 1
        The fitted model of each regime.
    segment_tests_ : DataFrame
        Every segment tested, in order: its positions, statistic and p-value.
    criterion_values_ : ndarray or None
        The information criterion for 0, 1, 2... breaks.
    is_optimal_ : bool
        Whether a global search proved that no other partition has a larger statistic.
    min_size_ : int
        The shortest regime that was allowed.
    n_failed_ : int
        The number of candidates left out because a fit failed.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    Examples
    --------
    >>> from sklearn_breaks import BreakDetector
    >>> from sklearn_breaks.datasets import load_nile
    >>> detector = BreakDetector().fit(load_nile())
    >>> detector.breakpoints_, str(detector.break_dates_[0])
    (array([28]), '1899')
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_breaks: int | None = None,
        search: str = "sequential",
        criterion: str = "test",
        statistic: str = "auto",
        dating: str = "difference",
        alpha: float = 0.05,
        trim: float = 0.15,
        min_size: int | None = None,
        max_breaks: int | None = None,
        changing: Any = None,
        time: Any = None,
        encode: str = "interact",
        handle_untimed: str = "warn",
        missing: str = "raise",
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_breaks = n_breaks
        self.search = search
        self.criterion = criterion
        self.statistic = statistic
        self.dating = dating
        self.alpha = alpha
        self.trim = trim
        self.min_size = min_size
        self.max_breaks = max_breaks
        self.changing = changing
        self.time = time
        self.encode = encode
        self.handle_untimed = handle_untimed
        self.missing = missing
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._drops_missing
        tags.target_tags.required = isinstance(self.estimator, LinearEstimator)
        return tags

    @property
    def _drops_missing(self) -> bool:
        return "drop" in (self.missing, getattr(self.estimator, "missing", None))

    def _check_options(self) -> SearchOptions:
        """Check the options, and return those of the search."""
        names = [field.name for field in fields(SearchOptions)]
        options = SearchOptions(**{name: getattr(self, name) for name in names})
        check_options(options)
        check_choice("encode", self.encode, ENCODINGS)
        check_choice("handle_untimed", self.handle_untimed, ("warn", "last", "error"))
        return options

    def _read(self, X: Any, y: Any) -> tuple[MomentEstimator, Sample]:
        return read_for(self.estimator, X, y, time=self.time, missing=self.missing)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the breaks and fit each regime.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            In time order, unless it has a clock. With no `y`, it may be one series.
        y : array-like of shape (n_samples,), optional

        Returns
        -------
        self
        """
        options = self._check_options()
        is_series = y is None and self.estimator is None and as_column(X) is not X
        X = as_column(X) if is_series else X
        estimator, sample = self._read(X, y)
        bound = BoundModel.bind(estimator, sample, self.changing)
        seed = draw_seed(self.random_state, self.n_bootstrap)
        found = find_breaks(bound, options, Workers(self.n_jobs, self.verbose), seed)
        edges = found.partition.edges
        estimators = estimator._fit_regimes(sample, bound.model, edges)

        check_columns(self, X, reset=True)
        self.estimators_, self.n_breaks_ = estimators, found.partition.n_breaks
        self.breakpoints_ = sample.position_of(list(edges[1:-1]))
        self.break_dates_ = sample.labels[self.breakpoints_]
        self.pvalues_ = found.pvalues
        self.detection_order_ = np.array(found.partition.order, dtype=int)
        self.segment_tests_ = tabulate_tests(found.tests, sample)
        self.criterion_values_ = found.criterion_values
        self.is_optimal_ = found.is_optimal
        self.n_failed_ = found.n_failed
        self.min_size_ = found.min_size
        self._persistence = found.persistence
        self._is_series, self._labels = is_series, sample.labels
        self._intervals = DateIntervals(bound, edges)
        self._time_column, self._assigner = (
            sample.table.time_column,
            assigner(sample, self.breakpoints_),
        )
        self._encoder = Encoder(
            self.encode,
            len(estimators),
            *estimators[0]._changing_columns(bound.model, sample.table),
        )
        return self

    def _assign(self, X: Any, fitted: BaseEstimator | None = None) -> tuple[Table, Array]:
        """Read X, and return it with each row's regime. Errors are in the name of `fitted`."""
        check_is_fitted(self)
        X = as_column(X) if self._is_series else X
        table = read_table(
            X, self.time, index_clock=isinstance(self._assigner, ByClock), fitted=fitted or self
        )
        if not self._drops_missing:
            table.reject_missing()
        return table, self._assigner.assign(table, self.handle_untimed)

    def predict(self, X: Any) -> Array:
        """Return each row's regime, counted from 0.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._assign(X)[1]

    def transform(self, X: Any) -> Array:
        """Return X, less its time column, with the regimes encoded as `encode` says.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
        """
        table, regimes = self._assign(X)
        return self._encoder(table.values, regimes)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of X's columns, if it had none.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        names = list(OneToOneFeatureMixin.get_feature_names_out(self, input_features))
        if self._time_column is not None:
            del names[self._time_column]
        return np.array(self._encoder.names(names), dtype=object)

    def _by_regime(self, X: Any, y: Any, models: Any = None) -> Iterator[tuple[Any, Array, Any]]:
        """Yield each regime's model with the complete rows of X and y that belong to it."""
        regimes = self._assign(X)[1]
        X = as_column(X) if self._is_series else X
        sample = self.estimators_[0]._read(X, y, time=self.time, missing=self.missing)
        regimes = regimes[sample.callers_rows()]
        for regime in np.unique(regimes):
            rows = regimes == regime
            yield (
                (models or self.estimators_)[regime],
                sample.X[rows],
                None if sample.y is None else sample.y[rows],
            )

    def _score_moments(self, X: Any, y: Any, models: Any = None) -> float:
        parts = list(self._by_regime(X, y, models))
        scores = [model._moment_score(rows, target) for model, rows, target in parts]
        return float(np.average(scores, weights=[len(rows) for _, rows, _ in parts]))

    def score(self, X: Any, y: Any = None) -> float:
        """Score each row with its regime's model: R2, or for `GMM` and `GEL` the moment score.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        check_is_fitted(self)
        if isinstance(self.estimators_[0], LinearEstimator):
            pairs = [
                (target, model._predict(rows)) for model, rows, target in self._by_regime(X, y)
            ]
        elif isinstance(self.estimators_[0], ColumnMeans):
            pairs = [
                (rows, model.predictor(model.params_, rows))
                for model, rows, _ in self._by_regime(X, None)
            ]
        else:
            return self._score_moments(X, y)
        return float(r2_score(*map(np.concatenate, zip(*pairs, strict=True))))

    def confidence_intervals(self, level: float = 0.95) -> Array:
        """Return an interval for each break's position (Bai, 1997).

        The two sides may differ in their error variance and in their regressors.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (n_breaks, 2)
            The first and last position, both included and both inside the sample.
        """
        check_is_fitted(self)
        check_between("level", level, 0, 1)
        return self._intervals(level)

    def summary(self) -> Summary:
        """Report the breaks by date, and each regime's coefficients.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        return summarize(self)
