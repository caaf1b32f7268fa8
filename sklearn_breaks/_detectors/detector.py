"""The break detector."""

import functools
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, get_tags

from sklearn_breaks._adapters.capabilities import takes_missing
from sklearn_breaks._adapters.kinds import find_kind, is_moment_estimator
from sklearn_breaks._detectors.detection import detect
from sklearn_breaks._detectors.regimes import assign, detector_parts, read_features, regimes_of
from sklearn_breaks._detectors.report import (
    summarize,
    tabulate_breaks,
    tabulate_changes,
    tabulate_outliers,
)
from sklearn_breaks._input import Table, frames
from sklearn_breaks._input.table import as_column
from sklearn_breaks._utils.options import check_between
from sklearn_breaks._utils.state import VersionedEstimator
from sklearn_breaks._utils.summary import Summary
from sklearn_breaks._utils.typing import Array

Family = TypeVar("Family", bound=Any)


def _keeping_dtypes(transformer: Family) -> Family:
    """Make a class's `transform` give the columns that it hands on their dtypes, in a frame.

    It must wrap the finished class: only what `set_output` returns shows that a frame is wanted.
    """
    transform = transformer.transform

    @functools.wraps(transform)
    def typed_transform(self: Any, X: Any) -> Any:
        encoded = transform(self, X)
        if not frames.column_names(encoded):
            return encoded
        return frames.with_dtypes_of(as_column(X), encoded, [self.time, self.unit])

    transformer.transform = typed_transform
    return transformer


@_keeping_dtypes
class BreakDetector(TransformerMixin, VersionedEstimator):
    """Find and date the breaks in a model, and encode its regimes as features.

    Parameters
    ----------
    estimator : regressor, classifier, GMM or GEL, default=None
        The model that may break. The default is least squares, or with no `y` the means of X's
        columns. This package's models are tested by their parameters. Any other, such as a
        Pipeline, is fitted three times and tested by its held-out errors; a `FrozenEstimator`
        is used as it is. It sees X as given, without the time column.
    n_breaks : int, optional
        The number of breaks, if it is known. They are then the largest changes.
    search : {"auto", "multiscale", "sequential", "binary", "global"}, default="auto"
        "multiscale" proposes breaks at every time scale, then drops and adds them by testing.
        "auto" is that with the default criterion and statistic, and otherwise "sequential", which
        adds one break at a time and re-dates the others. Both take linear time.
        "global" dates them all at once, in quadratic time. "binary" is Augustine-Ohwo's (2015)
        procedure as written, which trims each segment by a share of its own length and finds
        too many breaks in short samples.
    criterion : {"test", "size", "bic", "lwz", "hq"}, default="test"
        How the number of breaks is chosen. Only "test" allows for serial correlation. "size" gives
        the main phases, whatever the noise: each break explains a few per cent of the variation,
        and its p-value may be large.
    statistic : str, default="auto"
        The test of each segment; see `stability_test`.
    dating : {"difference", "exhaustive", "linearized", "wald", "lm"}, default="difference"
        The statistic whose peak dates a break. The first three differ only for a nonlinear
        model, which they refit at a few candidates, at every one, and at none.
    alpha : float, default=0.05
        The level of the tests.
    trim : float or "auto", default="auto"
        The shortest regime, as a share of the sample. A number is a hard limit, and `fit` warns
        where it holds a date back. With "auto" and the default search, criterion and statistic, a
        regime may be as short as the model can be fitted on (three rows at least), and a short
        one needs stronger evidence. With any other, or a bootstrap, "auto" means 0.15.
    min_size : int, optional
        The shortest regime in rows, which overrides `trim`.
    max_breaks : int, optional
        The most breaks to look for.
    min_change : float or str, optional
        The least change worth reporting: a number in the target's units, or a share of its level
        before the change, such as "5%". For a model it is the root mean square change in the
        fitted values. Regimes that differ by less become one, even if `n_breaks` is given, but
        small steps that add up to more are still reported.
    changing : names or positions, optional
        The parameters that may break, such as ``["intercept", "price"]``; by default, all.
        The others are estimated on the whole sample. For a scikit-learn model, they are
        "level", "calibration" and the features. "level", "trend" and "season" may be named too,
        and a season breaks only if it is.
    noise : {"auto", "independent"}, default="auto"
        "auto" estimates how the errors depend on their past. "independent" declares that they do
        not, which finds more of many short regimes, and false breaks if it is wrong.
    trend : bool or "auto", default=False
        Whether each regime has its own linear trend in the clock, or else in the row number.
        "auto" lets the data decide.
    season : float, list of float or "auto", optional
        The periods of seasons that all regimes share, in steps of the clock: ``[7, 365.25]`` for
        daily data. "auto" finds them. Without this, the default search still allows for a clear
        cycle, but nothing else does. Trend and season are part of `score`, `summary` and the plots,
        but not of `transform`.
    variance : bool, default=False
        Whether to find changes in the errors' variance too. The two searches share `alpha`.
    time : str or int, optional
        The column, or "index", that is the clock. An index of dates, or a MultiIndex's only level
        of dates, is one by default. With a clock, rows may come in any order, at fit time and
        afterwards, and those that share a time count as one observation.
    unit : str or int, optional
        The column or index level that names a panel's units. Each has its own intercept, and the
        breaks are common to all. `min_size` then counts periods.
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
    breaks_, changes_, outliers_, segment_tests_ : DataFrame
        The tables of breaks, of what each changed, of isolated spikes and of tests; see below.
    is_drifting_ : bool
        Whether the model still wanders or trends inside its regimes. If so it is not stable, even
        with no break, and `fit` warns unless the breaks were counted by size or by the user.
    n_breaks_ : int
    breakpoints_ : ndarray of shape (n_breaks,)
        The position, in time order, of the first row of each new regime. A change that takes many
        rows is dated at its middle, and its interval covers it.
    break_dates_ : Index of shape (n_breaks,)
        Those rows' times or index labels.
    pvalues_ : ndarray of shape (n_breaks,)
        Of the test for a break between each one's neighbours; with ``search="binary"``, in the
        segment where it was found. Neighbours that `min_change` drops still count.
    detection_order_ : ndarray of shape (n_breaks,)
        0 for the break found first, and so on. All zero with ``search="global"``.
    estimators_ : list of length n_breaks + 1
        The fitted model of each regime, of what the trend and the season leave.
        For a scikit-learn model, it is the average of three fits plus the regime's correction.
    criterion_values_ : ndarray or None
        The information criterion for 0, 1, 2... breaks.
    is_optimal_ : bool
        Whether a global search proved that no other partition has a larger statistic.
    min_size_ : int
        The shortest regime that was allowed.
    unit_effects_ : DataFrame
        With `unit`: how far each unit's intercept lies above each regime's.
    n_failed_ : int
        The number of candidates left out because a fit failed.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Set when X has column names.

    References
    ----------
    Augustine-Ohwo, O. (2015). Estimating Break Points in Linear Models: A GMM Approach. PhD thesis,
    University of Manchester.

    Bai, J. and Perron, P. (1998). Estimating and testing linear models with multiple structural
    changes. Econometrica 66, 47-78.

    Examples
    --------
    >>> from sklearn_breaks import BreakDetector
    >>> from sklearn_breaks.datasets import load_nile
    >>> detector = BreakDetector().fit(load_nile())
    >>> detector.breakpoints_, str(detector.break_dates_[0])
    (array([28]), '1899')
    """

    # Weights that are routed through a Pipeline pass the detector by, unless it asks for them.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_breaks: int | None = None,
        search: str = "auto",
        criterion: str = "test",
        statistic: str = "auto",
        dating: str = "difference",
        alpha: float = 0.05,
        trim: float | str = "auto",
        min_size: int | None = None,
        max_breaks: int | None = None,
        min_change: float | str | None = None,
        changing: Any = None,
        noise: str = "auto",
        trend: bool | str = False,
        season: Any = None,
        variance: bool = False,
        time: Any = None,
        unit: Any = None,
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
        self.min_change = min_change
        self.changing = changing
        self.noise = noise
        self.trend = trend
        self.season = season
        self.variance = variance
        self.time = time
        self.unit = unit
        self.encode = encode
        self.handle_untimed = handle_untimed
        self.missing = missing
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        kind = find_kind(self.estimator)
        tags.input_tags.allow_nan = "drop" in (self.missing, getattr(self.estimator, "missing", ""))
        tags.input_tags.sparse = True
        if kind is not None and not is_moment_estimator(self.estimator):
            inner = get_tags(self.estimator)
            tags.input_tags.allow_nan |= takes_missing(self.estimator)
            tags.input_tags.sparse = inner.input_tags.sparse
        tags.target_tags.required = kind is not None and kind.target == "required"
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Self:
        """Find the breaks and fit each regime.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            In time order, unless it has a clock. With no `y`, it may be one series.
        y : array-like of shape (n_samples,), optional
        sample_weight : array-like of shape (n_samples,), optional
            How much each row counts in the fits and the tests; 0 leaves it out. Scaling them all
            adds no evidence.
        **params : dict
            For the `fit` of a scikit-learn estimator. Those with an entry for each row are split.

        Returns
        -------
        self
        """
        detect(self, X, y, sample_weight, **params)
        return self

    @property
    def breaks_(self) -> pd.DataFrame:
        """A row a break.

        The columns are its `date` and `position`, the `lower` and `upper` dates of its 95%
        interval, its `pvalue`, and what `changed` most.
        """
        return tabulate_breaks(self)

    @property
    def changes_(self) -> pd.DataFrame:
        """A row for each break and each `parameter` that may change.

        The columns are the break's `date` and `position`, the values `before` and `after` it,
        their `change`, and its `std_error`, which allows for the noise. A scikit-learn model also
        has its MAE, or accuracy and AUC.
        """
        return tabulate_changes(self)

    @property
    def outliers_(self) -> pd.DataFrame:
        """A row for each isolated spike, which the default search pulls in.

        The columns are its `date`, `position` and `size`, which is how far it lies above its
        neighbours. With several series, `series` names its own.
        """
        return tabulate_outliers(self)

    @property
    def segment_tests_(self) -> pd.DataFrame:
        """Every segment tested, in order: its `start`, `stop`, `statistic` and `pvalue`."""
        return pd.DataFrame(regimes_of(self).segment_tests)

    def predict(self, X: Any) -> Array:
        """Return each row's regime, counted from 0.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return assign(self, self._read(X))

    def transform(self, X: Any) -> Array:
        """Return X, less its time column, with the regimes encoded as `encode` says.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            Or with `set_output` a frame, in which the columns that are not split keep their dtypes.
        """
        table = self._read(X)
        return regimes_of(self).encoder(table.features(), assign(self, table))

    def _read(self, X: Any) -> Table:
        table = read_features(self, X)
        gaps = np.flatnonzero(np.isnan(table.values).any(1))
        if table.keeps_missing and len(gaps) and not takes_missing(self.estimator):
            # Its tags may be wrong, so it is left to the estimator to refuse them.
            regimes_of(self).models[-1].predict(table, gaps[:1])
        return table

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
        regimes = regimes_of(self)
        names = list(OneToOneFeatureMixin.get_feature_names_out(self, input_features))
        if regimes.unit_column is not None:
            del names[regimes.unit_column]
        if regimes.time_column is not None:
            del names[regimes.time_column]
        return np.array(regimes.encoder.names(names), dtype=object)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Score each row with its regime's model: R2, accuracy, or the moment score.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        return regimes_of(self).kind.score(detector_parts(self, X, y), sample_weight)

    def confidence_intervals(self, level: float = 0.95) -> Array:
        """Return an interval for each break's position.

        It is Bai's (1997), in which the two sides may differ in their variance and regressors.
        The default search widens it to every date that fits nearly as well.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (n_breaks, 2)
            The first and last position, both included and both inside the sample.
        """
        intervals = regimes_of(self).intervals
        check_between("level", level, 0, 1)
        return intervals(level)

    def summary(self) -> Summary:
        """Say what changed and when, then list the breaks and each regime's coefficients.

        Returns
        -------
        Summary
        """
        return summarize(self)
