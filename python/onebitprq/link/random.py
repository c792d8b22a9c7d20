"""Random streams. Each depends on (seed, purpose, frame) alone, so frames replay in any order."""

import ctypes
import enum
import functools
import hashlib
import math
import struct
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from ..compiled.loading import load_kernel

SAMPLER = "random_standard_normal_fill_f"  # the C function behind float32 `standard_normal`


class Purpose(enum.IntEnum):
    """The values seed the streams: changing one changes every published count."""

    CHANNEL_AND_NOISE = 0
    SYMBOLS = 1
    THRESHOLDS = 2
    CSI_ERROR = 3
    FREQUENCY_OFFSETS = 4
    DELAYS = 5
    THRESHOLD_ERRORS = 6


class _HashedSeed(np.random.bit_generator.ISeedSequence):
    """NumPy's own SeedSequence takes longer than drawing a short frame does."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        """SFC64 asks for 64-bit words."""
        return np.frombuffer(hashlib.blake2b(self._key).digest(), "<u8", n_words).astype(dtype)


def random_words(seed: int, purpose: Purpose, frame: int) -> np.random.SFC64:
    entropy: Any = _HashedSeed(struct.pack("<3Q", seed, purpose, frame))
    return np.random.SFC64(entropy)


def stream(seed: int, purpose: Purpose, frame: int) -> np.random.Generator:
    return np.random.Generator(random_words(seed, purpose, frame))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    """CN(0, variance), as complex64."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= np.float32(math.sqrt(variance / 2))
    return parts.view(np.complex64)


@functools.cache
def exported_sampler() -> int | None:
    """The address of `SAMPLER`, which NumPy offers to extensions. A static build has none."""
    try:
        sampler = ctypes.CDLL(np.random._generator.__file__)[SAMPLER]
    except (AttributeError, OSError):
        return None
    return ctypes.cast(sampler, ctypes.c_void_p).value


def normals_kernel() -> ModuleType | None:
    return load_kernel("link", "normals") if exported_sampler() else None


def unit_normals(streams: Sequence[np.random.Generator], shape: tuple[int, ...]) -> np.ndarray:
    """`complex_normal` of variance 1 from each stream, stacked. Other threads can run meanwhile."""
    if not (kernel := normals_kernel()):
        return np.array([complex_normal(rng, shape, 1.0) for rng in streams])
    parts = np.empty((len(streams), 2 * math.prod(shape)), np.float32)
    kernel.run(streams, parts)
    parts *= np.float32(math.sqrt(1 / 2))
    return parts.view(np.complex64).reshape(len(streams), *shape)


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
