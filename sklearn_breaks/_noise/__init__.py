"""Models of the noise: its serial dependence, its scale and its outliers."""
