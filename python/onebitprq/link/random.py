"""Random streams. Each depends on (seed, purpose, frame) alone, so frames replay in any order."""

import enum
import math

import numpy as np


class Purpose(enum.IntEnum):
    """The values seed the streams: changing one changes every published count."""

    CHANNEL_AND_NOISE = 0
    SYMBOLS = 1
    THRESHOLDS = 2
    CSI_ERROR = 3


def stream(seed: int, purpose: Purpose, frame: int) -> np.random.Generator:
    entropy = np.random.SeedSequence(seed, spawn_key=(int(purpose), frame))
    return np.random.Generator(np.random.SFC64(entropy))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    """CN(0, variance), as complex128."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]))
    parts *= math.sqrt(variance / 2)
    return parts.view(np.complex128)
