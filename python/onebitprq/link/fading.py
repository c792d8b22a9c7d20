"""Where a frame's channel matrix comes from: Rayleigh fading, or a set of stored channels."""

from dataclasses import dataclass

import numpy as np

from .random import complex_normal


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """Single-user vectors (D, N) or whole matrices (D, N, U), of K users or more."""

    draws: np.ndarray
    levelled: bool = True  # each user has mean power 1; if not, each drawn matrix is given it


def draw_channel(
    rng: np.random.Generator, num_antennas: int, num_users: int, channels: ChannelSet | None
) -> np.ndarray:
    """(N, K) complex64. A set gives K distinct vectors, or K users of one matrix, at random."""
    if channels is None:
        return complex_normal(rng, (num_antennas, num_users), 1.0)
    if channels.draws.ndim == 3:
        matrix = channels.draws[rng.integers(len(channels.draws))]
    else:
        matrix = channels.draws.T
    if channels.draws.ndim == 2 or matrix.shape[1] > num_users:
        matrix = matrix[:, rng.choice(matrix.shape[1], num_users, replace=False)]
    if not channels.levelled:
        matrix = matrix / np.sqrt(np.mean(np.abs(matrix).astype(float) ** 2))
    return np.ascontiguousarray(matrix, np.complex64)
