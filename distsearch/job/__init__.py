"""A job in three steps: `schema` has its keys, `read` checks a file against them, and `study` builds on them."""
