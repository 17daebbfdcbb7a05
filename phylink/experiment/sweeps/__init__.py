"""Sweeps: a grid of scenarios, computed here or on Dask, and stored point by point."""
