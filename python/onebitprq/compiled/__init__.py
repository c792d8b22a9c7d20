"""What the kernels of `link` and `detectors` are built with, and how they are loaded."""
