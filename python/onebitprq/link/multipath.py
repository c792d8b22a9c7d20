"""Signals through a channel of several taps."""

import numpy as np


def delayed(signal: np.ndarray, taps: int) -> np.ndarray:
    """A view (T, L, K) of (T, K) samples at each delay, with silence before them."""
    padded = np.pad(signal, ((taps - 1, 0), (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=0)
    return windows[:, :, ::-1].swapaxes(1, 2)


def convolved(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """(T, K) samples through (L, N, K) taps, to (T, N)."""
    if len(taps) == 1:
        return signal @ taps[0].T
    matrix = taps.transpose(0, 2, 1).reshape(-1, taps.shape[1])
    return delayed(signal, len(taps)).reshape(len(signal), -1) @ matrix
