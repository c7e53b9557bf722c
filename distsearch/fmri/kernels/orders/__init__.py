"""Kernels for orders of trials, in any design space: their rules, shuffles and predictability tests."""
