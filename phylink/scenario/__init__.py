"""Scenarios: their keys, their files, and those that ship with phylink."""
