"""From stored numbers to samples. One-bit samples become ±1±1j, however they were stored."""

from typing import NamedTuple

import numpy as np

# At a file's start, to find its scale. More are slower; fewer may miss a third level.
INSPECTED_VALUES = 2**16


class SampleScale(NamedTuple):
    """An I or Q value is (stored − zero) / unit."""

    zero: float
    unit: float

    @classmethod
    def of(cls, iq_values: np.ndarray) -> "SampleScale":
        """From a file's first I and Q values. They are scaled only if they are a comparator's."""
        kind = iq_values.dtype.kind
        zero = 2 ** (8 * iq_values.itemsize - 1) if kind == "u" else 0
        values = np.unique(iq_values)
        if len(values) == 2 and np.isfinite(values).all():
            low, high = values.tolist()
            # An integer's range is lopsided by one, as in -128 and 127.
            opposite = abs(low + high - 2 * zero) <= (0 if kind == "f" else 1)
            if opposite or (low, high) == (0, 1):
                return cls((high + low) / 2, (high - low) / 2)
        return cls(zero, 1)

    def samples(self, iq_values: np.ndarray) -> np.ndarray:
        """Flat complex64. A stray third value does not become ±1, so a detector refuses it."""
        if self != (0, 1):
            iq_values = (iq_values.astype(float) - self.zero) / self.unit
        return iq_values.astype(np.float32).view(np.complex64)
