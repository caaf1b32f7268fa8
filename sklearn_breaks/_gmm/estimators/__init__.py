"""The four estimator classes, and how each is fitted."""
