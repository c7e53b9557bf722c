"""Users' files: jobs, and timing files in and out."""
