"""What there is to say about a source or a result, as data, and what the theory is worth in view of it."""
