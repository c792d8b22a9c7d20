"""Numba twins of the hot detectors, in float32. Only `backends.py` imports them.

Each has `ENTRY`, its compiled function, and `run`, which takes a batch of frames.
"""
