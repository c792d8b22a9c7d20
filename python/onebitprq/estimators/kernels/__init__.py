"""Numba twins of the estimators' hot loops, loaded by `compiled.loading`."""
