"""Kernels for the annealer of trial designs."""
