"""The cyclic redundancy checks of TS 38.212 §5.1."""

import functools
from typing import NamedTuple

import numpy as np


class Crc(NamedTuple):
    length: int
    generator: int  # without its leading term

    def attached(self, bits: np.ndarray) -> np.ndarray:
        """(..., n) bits, followed by their parity bits."""
        padded = np.concatenate([bits, np.zeros((*bits.shape[:-1], self.length), np.uint8)], -1)
        places = np.arange(self.length - 1, -1, -1, dtype=np.uint32)
        padded[..., -self.length :] = self._remainder(padded)[..., None] >> places & 1
        return padded

    def passes(self, bits: np.ndarray) -> np.ndarray:
        return self._remainder(bits) == 0

    def _remainder(self, bits: np.ndarray) -> np.ndarray:
        count = bits.shape[-1]
        powers = _powers(self, 1 << count.bit_length())[-count:]
        return np.bitwise_xor.reduce(bits * powers, axis=-1)


CRC16, CRC24A, CRC24B = Crc(16, 0x1021), Crc(24, 0x864CFB), Crc(24, 0x800063)


@functools.lru_cache(maxsize=16)
def _powers(crc: Crc, count: int) -> np.ndarray:
    """The remainder of each power of D, the highest first. A CRC is linear, so these add."""
    powers, generator = [1], 1 << crc.length | crc.generator
    for _ in range(count - 1):
        raised = powers[-1] << 1
        powers.append(raised ^ generator if raised >> crc.length else raised)
    return np.array(powers[::-1], np.uint32)
