"""The quick medians, against SciPy's."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sklearn_breaks._utils.order_statistics import neighbours, running_median


@pytest.mark.parametrize("window", [3, 5, 11])
@pytest.mark.parametrize("n_values", [3, 10**6], ids=["ties", "no ties"])
def test_running_medians_are_those_of_each_window(window, n_values):
    series = np.random.default_rng(0).integers(n_values, size=(2, 500)).astype(float)
    expected = np.median(sliding_window_view(series, window, axis=1), axis=2)
    np.testing.assert_array_equal(running_median(series, window), expected)


def test_neighbours_are_mirrored_at_both_ends():
    values = np.random.default_rng(0).normal(size=20)
    expected = ndimage.median_filter(values, 9, mode="mirror")
    np.testing.assert_array_equal(neighbours(values, np.arange(20), 9)[:, 4], expected)
