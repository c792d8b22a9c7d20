"""Numba twins of the steps, which the detectors' and estimators' kernels are built from."""
