"""Ranks, and how they talk and stop."""
