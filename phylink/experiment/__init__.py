"""Scenarios, and what can be done with them: run, bound, audit, sweep and design."""
