"""The check that I and Q are an ADC's odd numbers, in one pass and with one release of the GIL."""

import numpy as np

from ...compiled.compiling import Entry


def _all_odd(parts: np.ndarray, top: float) -> bool:
    good, half = True, np.float32(0.5)
    if top == 1:
        for i in range(len(parts)):
            good &= abs(parts[i]) == np.float32(1)
        return good
    for i in range(len(parts)):
        good &= (abs(parts[i]) <= top) & (np.floor(parts[i] * half) + half == parts[i] * half)
    return good


ENTRY = Entry(_all_odd, "sample check", "b1(Array(f4, 1, 'C', readonly=True, aligned=False), f4)")


def all_odd(samples: np.ndarray, top: float) -> bool:
    return ENTRY(samples.reshape(-1).view(np.float32), top)
