"""Compiled twins of the simulator's inner loops."""
