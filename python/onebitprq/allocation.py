"""Keeps the memory of temporary arrays in the process, between one batch and the next."""

import ctypes
import functools
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of mallopt(3)
_LARGEST_KEPT = 2**25  # bytes
_OWN_SETTINGS = "GLIBC_TUNABLES", "MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"


@functools.cache
def keep_temporaries() -> None:
    """Takes glibc's two thresholds to where they go by themselves once large arrays are freed.

    Until then it returns each batch's memory to the system. Faulting that in again takes a quarter
    of a sweep's time, and a sixth of an OFDM thread's.
    """
    if platform.libc_ver()[0] == "glibc" and not any(map(os.getenv, _OWN_SETTINGS)):
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT):  # a 32-bit system refuses so much
            mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
