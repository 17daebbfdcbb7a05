"""Whether recorded packets are sound, and fit the Gaussian model."""
