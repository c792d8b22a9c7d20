"""How the users depart from the ideal link: in power, in frequency and in time."""

from typing import Any

import numpy as np
from scipy import fft

from ..link.random import Purpose, stream
from ..support import checks, limits
from ..support.checks import InputError
from ..support.wording import counted

_DELAY_PADDING = 64  # samples, so that what rings past a burst's ends does not wrap into it


def user_gains(gains_db: Any, num_users: int) -> np.ndarray | None:
    """(K,) amplitudes, or None if there are none to apply."""
    if not checks.is_given(gains_db):
        return None
    decibels = _for_each_user("user_gains_db", gains_db, num_users, limits.MAX_GAIN_DB)
    return 10 ** (decibels / 20) if decibels.any() else None


def frequency_offsets(given: Any, num_users: int, seed: int) -> np.ndarray | None:
    """(K,) in cycles a sample, or None if all are 0. One number bounds offsets drawn at random."""
    if not checks.is_given(given):
        return None
    if checks.numeric("frequency_offset", given).ndim:
        offsets = _for_each_user("frequency_offset", given, num_users, limits.MAX_FREQUENCY_OFFSET)
    else:
        name = "frequency_offset, the bound of the users' offsets in cycles a sample,"
        bound = checks.number(name, given, 0, limits.MAX_FREQUENCY_OFFSET)
        offsets = stream(seed, Purpose.FREQUENCY_OFFSETS, 0).uniform(-bound, bound, num_users)
    return offsets if offsets.any() else None


class UserDelays:
    """How late each user's waveform is, in symbols: a list, or a bound on each frame's own draws.

    Whole symbols that all users share only move the frame, and are left out.
    """

    def __init__(self, given: Any, num_users: int, most_apart: float) -> None:
        self._num_users, self._fixed = num_users, None
        if checks.numeric("user_delays", given).ndim == 0:
            name = "user_delays, the bound of the users' delays in symbols,"
            self.longest = checks.number(name, given, 0, most_apart)
            return
        delays = _for_each_user("user_delays", given, num_users, limits.MAX_IDLE_LEN)
        if round(np.ptp(delays), 9) > most_apart:
            raise InputError(
                f"user_delays is {given!r}; keep them within {most_apart} symbols of each other"
            )
        self._fixed = delays - np.floor(delays.min())
        self.longest = float(self._fixed.max())

    def draw(self, seed: int, frame: int) -> np.ndarray:
        """(K,)."""
        if self._fixed is not None:
            return self._fixed
        return stream(seed, Purpose.USER_DELAYS, frame).uniform(0, self.longest, self._num_users)


def fractionally_delayed(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """A (T, K) band-limited burst, (K,) samples later, and longer by the largest of those."""
    length = len(samples) + int(np.ceil(delays.max()))
    size = fft.next_fast_len(length + _DELAY_PADDING)
    response = np.exp(-2j * np.pi * np.outer(fft.fftfreq(size), delays))
    return fft.ifft(fft.fft(samples, size, axis=0) * response, axis=0)[:length]


def frame_start(index: int, frame_len: int, idle_len: int, seed: int) -> int:
    """The item at which a frame begins.

    Frames are due every frame_len + idle_len items, and each but the first is 0 to idle_len items
    late. So gaps are random, and yet a frame's place needs none of the frames before it.
    """
    due = index * (frame_len + idle_len)
    if not (index and idle_len):
        return due
    return due + int(stream(seed, Purpose.GAPS, index).integers(idle_len + 1))


def _for_each_user(name: str, given: Any, num_users: int, bound: float) -> np.ndarray:
    values = np.atleast_1d(checks.numeric(name, given))
    if values.shape != (num_users,):
        raise InputError(
            f"{name} is {given!r}; give one value a user, for {counted(num_users, 'user')}"
        )
    return np.array([checks.number(f"one {name}", x, -bound, bound) for x in values.tolist()])
