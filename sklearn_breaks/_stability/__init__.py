"""The papers' stability tests, and the scans that refit the model at each split."""
