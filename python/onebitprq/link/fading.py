"""Where a frame's channel matrix comes from: Rayleigh fading, or a set of stored channels."""

from dataclasses import dataclass

import numpy as np

from .random import complex_normal


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """Single-user vectors (D, N) or whole matrices (D, N, K), each user at mean power 1."""

    draws: np.ndarray


def draw_channel(
    rng: np.random.Generator, num_antennas: int, num_users: int, channels: ChannelSet | None
) -> np.ndarray:
    """(N, K) complex64. A set gives one of its matrices, or K distinct vectors, at random."""
    if channels is None:
        return complex_normal(rng, (num_antennas, num_users), 1.0)
    if channels.draws.ndim == 3:
        return channels.draws[rng.integers(len(channels.draws))]
    chosen = rng.choice(len(channels.draws), num_users, replace=False)
    return np.ascontiguousarray(channels.draws[chosen].T)
