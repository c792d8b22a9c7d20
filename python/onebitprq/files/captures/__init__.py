"""Captures: samples and their link, saved as named arrays by NumPy, MATLAB and the like."""
