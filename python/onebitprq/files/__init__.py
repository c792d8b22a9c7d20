"""Channel sets, captures and SigMF recordings."""
