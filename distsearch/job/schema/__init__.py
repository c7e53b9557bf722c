"""A job's keys, their types and their limits."""
