"""Signals through a channel of several taps."""

import numpy as np
from scipy import fft

_MOST_DIRECT_TAPS = 40  # with more, FFTs are quicker, and need less memory


def delayed(signal: np.ndarray, taps: int) -> np.ndarray:
    """A view (T, L, K) of (T, K) samples at each delay, with silence before them."""
    padded = np.concatenate([np.zeros((taps - 1, signal.shape[1]), signal.dtype), signal])
    windows = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=0)
    return windows[:, :, ::-1].swapaxes(1, 2)


def convolved(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """(T, K) samples through (L, N, K) taps, to (T, N)."""
    if len(taps) == 1:
        return signal @ taps[0].T
    if len(taps) > _MOST_DIRECT_TAPS:
        return _overlap_save(signal, taps)
    matrix = taps.transpose(0, 2, 1).reshape(-1, taps.shape[1])
    return delayed(signal, len(taps)).reshape(len(signal), -1) @ matrix


def _overlap_save(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    size, overlap = fft.next_fast_len(4 * len(taps)), len(taps) - 1
    padded = np.pad(signal, ((overlap, size), (0, 0)))
    blocks = np.lib.stride_tricks.sliding_window_view(padded, size, axis=0)[:: size - overlap]
    tones = fft.fft(taps, size, axis=0) @ fft.fft(blocks).T  # (tones, N, blocks)
    by_block = fft.ifft(tones, axis=0, overwrite_x=True)[overlap:].transpose(2, 0, 1)
    return by_block.reshape(-1, taps.shape[1])[: len(signal)]
