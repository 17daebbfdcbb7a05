"""The solvers behind the paper's optimal attack."""
