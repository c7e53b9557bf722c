"""Other programs' timing files, read as events."""
