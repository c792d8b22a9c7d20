"""One GNU Radio block a file: ports, parameters and one call into the core."""
