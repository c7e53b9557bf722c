"""Kernels for slot designs: their two annealers, and the dynamic program of the bound."""
