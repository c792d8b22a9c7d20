"""Measures of a link: error counts and intervals, mutual information, Hamming distance."""
