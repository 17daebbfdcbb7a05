"""Samplers for a β that is too rare to count. They know a score and an attack, but no source."""
