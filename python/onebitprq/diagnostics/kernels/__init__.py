"""Compiled twins of the checks' inner loops."""
