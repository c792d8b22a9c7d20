"""Numba twins of the hot detectors, in float32, loaded by `compiled.loading`.

Each has `ENTRY`, its compiled function, and `run`, which takes a batch of frames.
"""
