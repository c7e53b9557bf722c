"""The parts of `python -m analysis.reproduce`."""
