"""Numba twins of the narrowband scheme's steps, each one call that needs no Python."""
