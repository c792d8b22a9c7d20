"""Random streams. Each depends on (seed, purpose, frame) alone, so frames replay in any order."""

import enum
import hashlib
import math
import struct
from typing import Any

import numpy as np


class Purpose(enum.IntEnum):
    """The values seed the streams: changing one changes every published count."""

    CHANNEL_AND_NOISE = 0
    SYMBOLS = 1
    THRESHOLDS = 2
    CSI_ERROR = 3


class _HashedSeed(np.random.bit_generator.ISeedSequence):
    """NumPy's own SeedSequence takes longer than drawing a short frame does."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        word = np.dtype(dtype).newbyteorder("<")
        return np.frombuffer(hashlib.blake2b(self._key).digest(), word, n_words).astype(dtype)


def stream(seed: int, purpose: Purpose, frame: int) -> np.random.Generator:
    entropy: Any = _HashedSeed(struct.pack("<3Q", seed, purpose, frame))
    return np.random.Generator(np.random.SFC64(entropy))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    """CN(0, variance), as complex64."""
    values = np.empty(shape, np.complex64)
    fill_complex_normal(rng, values, variance)
    return values


def fill_complex_normal(rng: np.random.Generator, out: np.ndarray, variance: float) -> None:
    parts = out.view(np.float32)
    rng.standard_normal(dtype=np.float32, out=parts)
    parts *= np.float32(math.sqrt(variance / 2))
