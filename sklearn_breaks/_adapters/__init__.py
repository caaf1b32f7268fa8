"""How a user's estimator becomes a moment model."""
