"""Packets from several places and visits."""
