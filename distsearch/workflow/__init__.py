"""Whole tasks, put together from the other packages."""
