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
    FREQUENCY_OFFSETS = 4
    GAPS = 5
    THRESHOLD_ERRORS = 6
    PROBES = 7
    PAYLOADS = 8
    USER_DELAYS = 9
    OPENING_NOISE = 10


class _HashedSeed(np.random.bit_generator.ISeedSequence):
    """NumPy's own SeedSequence takes longer than drawing a short frame does."""

    def __init__(self, digest: bytes) -> None:
        self._digest = digest

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        """SFC64 asks for 64-bit words."""
        return np.frombuffer(self._digest, "<u8", n_words).astype(dtype)


def _digest(seed: int, purpose: Purpose, frame: int) -> bytes:
    return hashlib.blake2b(struct.pack("<3Q", seed, purpose, frame)).digest()


def random_words(seed: int, purpose: Purpose, frame: int) -> np.random.SFC64:
    entropy: Any = _HashedSeed(_digest(seed, purpose, frame))
    return np.random.SFC64(entropy)


def stream(seed: int, purpose: Purpose, frame: int) -> np.random.Generator:
    return np.random.Generator(random_words(seed, purpose, frame))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    """CN(0, variance), as complex64."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= np.float32(math.sqrt(variance / 2))
    return parts.view(np.complex64)


def fill_with_noise(rng: np.random.Generator, out: np.ndarray, variance: float) -> None:
    """CN(0, variance) into a complex64 array, by Box and Muller's method.

    On long arrays it is faster than `complex_normal`, as NumPy vectorises log, sin and cos.
    Each value takes one 64-bit word, half for its power and half for its phase. So the pieces of a
    stream join up, and the power stops at 22.9 times its mean: a tail of 1e-10 is missing.
    """
    halves = rng.bit_generator.random_raw(out.shape).astype("<u8", copy=False).view("<u4")
    radius, phase = (halves[..., half::2].astype(np.float32) for half in (0, 1))
    radius += np.float32(0.5)
    radius *= np.float32(2.0**-32)
    np.log(radius, out=radius)
    radius *= np.float32(-variance)
    np.sqrt(radius, out=radius)
    phase *= np.float32(2 * math.pi * 2.0**-32)
    np.multiply(radius, np.cos(phase), out=out.real)
    np.multiply(radius, np.sin(phase), out=out.imag)
