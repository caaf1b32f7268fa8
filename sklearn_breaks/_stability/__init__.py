"""Tests of whether a model is stable, and their results."""
