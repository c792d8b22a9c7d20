"""A frame format's own preamble: a short repeated field, and then `default_pilots`.

The repeats are found cheaply under any frequency offset, and the rest places the frame and shows
the channel. It is on the air, so nothing here may change; docs/receiver.md has the formula.
"""

from typing import NamedTuple

import numpy as np

from .ofdm import Ofdm
from .pilots import default_pilots

_PERIOD, _REPEATS = 8, 6  # of the single-carrier short field, in symbols
_LEAST_LONG_LEN, _LONG_LEN_PER_USER = 48, 12
_LEAST_OFDM_PERIOD, _LEAST_OFDM_REPEATS, _LEAST_TONES = 16, 4, 4
_SAMPLES_PER_TAP = 4  # of the long field, for each tap of each user


class Preamble(NamedTuple):
    pilots: np.ndarray  # (P, K)
    short_len: int = 0  # the first rows, which repeat
    period: int = 0


def default_preamble(num_users: int, grid: Ofdm | None) -> Preamble:
    if grid:
        short, period = _ofdm_short_field(num_users, grid)
        wanted = _SAMPLES_PER_TAP * num_users * (grid.cp_len + 1)
        long_len = max(2, -(-wanted // grid.symbol_len)) * grid.symbol_len
    else:
        shifted = np.arange(_PERIOD * _REPEATS)[:, None] + np.arange(num_users)
        short, period = np.exp(1j * np.pi * shifted**2 / _PERIOD), _PERIOD
        long_len = max(_LEAST_LONG_LEN, _LONG_LEN_PER_USER * num_users)
    pilots = np.concatenate([short, default_pilots(long_len, num_users, grid)])
    return Preamble(pilots.astype(np.complex64), len(short), period)


def _ofdm_short_field(num_users: int, grid: Ofdm) -> tuple[np.ndarray, int]:
    """Of the data's tones that are harmonics of one period. It lasts for whole symbols."""
    size, carriers = grid.fft_len, np.sort(grid.carriers)
    for period in range(min(_LEAST_OFDM_PERIOD, size), size + 1):
        tones = carriers[(carriers * period % size == 0) & (carriers > 0)]
        if size % period == 0 and len(tones) >= _LEAST_TONES:
            break
    else:
        tones = carriers
    length = -(-_LEAST_OFDM_REPEATS * period // grid.symbol_len) * grid.symbol_len
    number = np.arange(len(tones))[:, None]
    values = np.exp(1j * np.pi * number * (number + 2 * np.arange(num_users)) / len(tones))
    waves = np.exp(2j * np.pi * np.outer(np.arange(length), tones) / size)
    return waves @ values * np.sqrt(len(carriers) / (len(tones) * size)), period
