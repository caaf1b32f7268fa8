"""The scikit-learn classes that segment and monitor."""
