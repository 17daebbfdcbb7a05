"""From a file to packets."""
