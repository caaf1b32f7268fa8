"""Find, date and explain structural breaks, the scikit-learn way."""

__version__ = "0.1.0"
