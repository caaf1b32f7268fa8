"""Tests, and their results."""
