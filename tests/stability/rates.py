"""Checks of a test's size that use every p-value, and so have power in few samples."""

import numpy as np
from scipy import stats


def assert_uniform(pvalues, label=""):
    """Fail if independent p-values are too small or too large, by Fisher's combination.

    A true law fails one time in 500. With 100 samples, p-values that are half or twice what they
    should be fail almost always, where a count of rejections at 5% would seldom tell.
    """
    combined = stats.combine_pvalues(np.asarray(pvalues)).pvalue
    assert 0.001 < combined < 0.999, (label, combined, np.mean(np.less(pvalues, 0.05)))
