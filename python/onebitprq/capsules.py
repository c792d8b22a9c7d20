"""Reads the address that a C library hands to Python in a capsule."""

import ctypes

# Takes the capsule, and its name as bytes or None. Unlike a CFUNCTYPE, it keeps the GIL.
address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
