"""Samples in, frames out: told the link, told the pilots, or self-calibrating."""
