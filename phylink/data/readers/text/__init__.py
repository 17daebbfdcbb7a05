"""Numbers in text files: a covariance, or a table with a frame in each row."""
