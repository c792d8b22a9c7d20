"""SigMF recordings, read and written as streams."""
