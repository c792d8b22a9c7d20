"""What the kernels are built with, and how they are loaded."""
