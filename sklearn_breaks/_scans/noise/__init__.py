"""The model of the noise."""
