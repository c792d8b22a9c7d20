"""5G's channel code, a step of TS 38.212 to a file."""
