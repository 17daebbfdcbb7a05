"""Scores of (x, u), one real number per row, where high means forged."""
