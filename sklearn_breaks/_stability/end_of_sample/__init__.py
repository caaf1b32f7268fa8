"""Tests for instability in a short window."""
