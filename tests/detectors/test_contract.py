"""scikit-learn's estimator contract."""

import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils import estimator_checks as checks

from sklearn_breaks import BreakDetector, BreakWeighted, SegmentedClassifier, SegmentedRegressor

# The checks feed tiny, degenerate samples and unseen rows, each of which is rightly reported.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.FallbackWarning",  # iris is sorted by class
    "ignore::sklearn_breaks.exceptions.InputWarning",
    "ignore::sklearn_breaks.exceptions.RankWarning",
    "ignore::sklearn_breaks.exceptions.ShortSampleWarning",
    "ignore::sklearn_breaks.exceptions.UntimedRowsWarning",
)


@checks.parametrize_with_checks(
    [
        BreakDetector(),
        BreakDetector(Ridge()),
        SegmentedRegressor(),
        SegmentedRegressor(Ridge()),
        SegmentedClassifier(),
        BreakWeighted(Ridge()),
        BreakWeighted(LogisticRegression()),
    ]
)
def test_common_checks(estimator, check):
    check(estimator)


# The set_output checks fit on a frame and transform an array, and the reverse.
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("encode", ["interact", "onehot", "ordinal"])
@pytest.mark.parametrize(
    "check",
    [
        checks.check_dataframe_column_names_consistency,
        checks.check_get_feature_names_out_error,
        checks.check_global_output_transform_pandas,
        checks.check_global_set_output_transform_polars,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_transformer_checks(check, encode):
    check("BreakDetector", BreakDetector(encode=encode))


def test_segmented_column_names():
    checks.check_dataframe_column_names_consistency("SegmentedRegressor", SegmentedRegressor())
