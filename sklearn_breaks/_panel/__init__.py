"""Rows that share a time, and the units of a panel."""
