"""A design as timing files for other programs."""
