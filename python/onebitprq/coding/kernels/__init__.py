"""The decoder's compiled twin."""
