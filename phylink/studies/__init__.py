"""What users ask for. Each study sits beside its result, and offers the others only what its package lists."""
