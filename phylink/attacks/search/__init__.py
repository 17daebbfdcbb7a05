"""Eve's one search against a black box: an objective, a family of attacks, and a climb through that family."""
