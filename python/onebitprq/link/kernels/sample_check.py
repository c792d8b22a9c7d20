"""The check that samples are ±1±1j, in one pass and with one release of the GIL."""

import numpy as np

from ...compiled.compiling import Entry


def _all_signs(parts: np.ndarray) -> bool:
    good = True
    for i in range(len(parts)):
        good &= abs(parts[i]) == np.float32(1)
    return good


ENTRY = Entry(_all_signs, "sample check", "b1(Array(f4, 1, 'C', readonly=True, aligned=False))")


def all_signs(samples: np.ndarray) -> bool:
    return ENTRY(samples.reshape(-1).view(np.float32))
