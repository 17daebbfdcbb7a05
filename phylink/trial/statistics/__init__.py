"""Counts, their intervals, and rates that are too rare to count."""
