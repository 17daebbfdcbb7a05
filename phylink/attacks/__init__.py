"""Eve's strategies, from her observation z to the estimate that she wants Bob to get."""
