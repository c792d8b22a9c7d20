"""Numba twins of the link's hot loops, loaded by `compiled.loading`.

Each takes many frames in one call, so that a block gives up the GIL once for a whole chunk.
"""
