"""The receiver that is told only the frame format, and learns the link from the samples."""
