"""The array API: the receivers as functions of NumPy arrays."""
