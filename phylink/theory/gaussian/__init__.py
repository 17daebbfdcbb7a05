"""The dense Gaussian model of one pair: its covariance, its linear attacks and their error regions."""
