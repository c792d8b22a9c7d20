"""The pseudo-random sequence of TS 38.211 §5.2.1."""

import numpy as np

_SKIPPED, _STAGES = 1600, 31


def gold_sequence(seed: int, length: int) -> np.ndarray:
    first = _shift_register(1, (0, 3), _SKIPPED + length)
    return (first ^ _shift_register(seed, (0, 1, 2, 3), _SKIPPED + length))[_SKIPPED:]


def _shift_register(seed: int, taps: tuple[int, ...], length: int) -> np.ndarray:
    """x(n + 31) is the sum of x(n + tap). So it is with every distance doubled, modulo 2."""
    x, known, stride = np.zeros(2 * length, np.uint8), _STAGES, 1
    x[:_STAGES] = seed >> np.arange(_STAGES) & 1
    while known < length:
        stride *= 2 if known >= 2 * stride * _STAGES else 1
        first, count = known - _STAGES * stride, (_STAGES - max(taps)) * stride
        for tap in taps:
            x[known : known + count] ^= x[first + tap * stride :][:count]
        known += count
    return x[:length]
