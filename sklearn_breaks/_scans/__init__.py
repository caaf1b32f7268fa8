"""Statistics at every candidate split, the one-break test, and the model of the noise."""
