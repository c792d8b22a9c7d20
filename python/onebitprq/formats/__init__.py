"""Frame formats: which symbols are known, which are data, and how they become samples."""
