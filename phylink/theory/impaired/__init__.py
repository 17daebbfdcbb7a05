"""A receiver that gives each packet a random phase, timing and gain."""
