"""The detector, and the models that are fitted with its regimes."""
