"""Scripts that study results. Run each from the repository as `python -m analysis.NAME`."""
