"""How each kind of estimator becomes a moment model: a file a kind, chosen in `table`."""
