"""The Gaussian model: covariances, the optimal attack, quadratic forms and the error region."""
