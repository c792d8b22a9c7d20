"""Detectors, one algorithm a file, in the real form. `table.py` names them."""
