"""The kinds of detector that people publish. Each is our own small version, and not its authors' result."""
