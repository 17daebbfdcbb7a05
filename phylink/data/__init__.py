"""Users' own channel estimates: reading them, and checking whether the theory applies."""
