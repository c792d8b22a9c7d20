"""Where a frame's channel comes from: Rayleigh fading, a stored set, or a user's function."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.checks import InputError
from ..support.own_part import OwnPart, Shape
from ..support.wording import counted
from .random import Purpose, complex_normal, stream

CHANNEL_SCALES = ("user", "frame", "set")  # what is brought to a mean power of 1
DELAY_PROFILES = ("uniform", "exponential")
_EXPONENTIAL_FALL_DB = 20.0  # from the first tap to the last
_TRIAL_DRAWS = 8  # of a user's function, which show its taps and their spread


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """Single-user vectors (D, N), or matrices (D, N, U) or taps (D, L, N, U) of K users or more."""

    draws: np.ndarray
    levelled: bool = True  # the draws are at their scale; if not, each frame is given power 1

    @property
    def num_taps(self) -> int:
        return self.draws.shape[1] if self.draws.ndim == 4 else 1

    @cached_property
    def effective_taps(self) -> float:
        """`effective_taps` of each user's channel in each draw, averaged."""
        if self.draws.ndim < 4:
            return 1.0
        profiles = [np.sum(np.abs(draw).astype(float) ** 2, axis=1).T for draw in self.draws]
        spreads = [effective_taps(x) for draw in profiles for x in draw if x.any()]
        return float(np.mean(spreads or 1))


class OwnChannel(OwnPart):
    role, arguments = "channel", ("rng", "num_antennas", "num_users")

    def taps(
        self, rng: np.random.Generator, num_antennas: int, num_users: int, count: int | None
    ) -> np.ndarray:
        """(L, N, K) complex64, with `count` taps if that is given."""
        matrix = num_antennas, num_users
        shapes: list[Shape] = [(count, *matrix)]
        if count in (None, 1):
            shapes.insert(0, matrix)
        what = "channels, (antennas, users) or (taps, antennas, users), always with as many taps"
        drawn = self.checked(self.called(rng, *matrix), shapes, "iufc", what)
        return np.array(drawn, np.complex64, order="C").reshape(-1, *matrix)


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnChannels(ChannelSet):
    """Those of a user's function. `draws` are a few trials, or one if all were the same."""

    own: OwnChannel

    @classmethod
    def of(cls, own: OwnChannel, num_antennas: int, num_users: int) -> "DrawnChannels":
        trials: list[np.ndarray] = []
        for number in range(_TRIAL_DRAWS):
            rng = stream(0, Purpose.CHANNEL_AND_NOISE, number)
            count = len(trials[0]) if trials else None
            trials.append(own.taps(rng, num_antennas, num_users, count))
        draws = np.array(trials)
        draws = draws[:1] if (draws == draws[0]).all() else draws
        return cls(draws if draws.shape[1] > 1 else draws[:, 0], own=own)


def chosen_scale(channel_scale: Any, power_control: Any) -> str | None:
    """One of `CHANNEL_SCALES`, from whichever setting is given, or None if neither is."""
    if power_control is None:
        if channel_scale is None:
            return None
        return checks.choice("channel_scale", channel_scale, CHANNEL_SCALES)
    if channel_scale is not None:
        raise InputError(
            "channel_scale and power_control are both given, and each says how the channels are "
            "scaled; leave out power_control"
        )
    return "user" if checks.flag("power_control", power_control) else "frame"


def effective_taps(powers: np.ndarray) -> float:
    """(Σp)²/Σp²: the number of equal taps that would spread the power as these do."""
    return max(1.0, float(powers.sum() ** 2 / np.sum(powers**2)))


def tap_powers(taps: Any, delay_profile: Any, channels: ChannelSet | None = None) -> np.ndarray:
    """(L,) mean powers that sum to 1. The profile is a name, or each tap's power in dB."""
    if taps is not None:
        taps = checks.integer("taps", taps, 1, limits.MAX_FFT_LEN + 1)
    if isinstance(delay_profile, str):
        try:
            name = checks.choice("delay_profile", delay_profile, DELAY_PROFILES)
        except InputError as error:
            raise InputError(f"{error}; or give each tap's power in dB") from None
        fall_db = _EXPONENTIAL_FALL_DB if name == "exponential" else 0.0
        decibels = np.linspace(0, -fall_db, taps or 1)
    else:
        name, listed = None, np.ravel(checks.numeric("delay_profile", delay_profile)).tolist()
        bound = limits.MAX_GAIN_DB
        decibels = np.array([checks.number("one delay_profile", x, -bound, bound) for x in listed])
        if not listed or taps not in (None, len(listed)):
            raise InputError(
                f"delay_profile has {counted(len(listed), 'value')} and taps is {taps}; give one "
                f"power in dB for each tap"
            )
    if channels:
        if name != "uniform" or taps not in (None, channels.num_taps):
            raise InputError(
                f"taps and delay_profile are for Rayleigh fading, and the given channels have "
                f"{counted(channels.num_taps, 'tap')} of their own; leave out those two, or channel"
            )
        decibels = np.zeros(channels.num_taps)
    powers = 10 ** (decibels / 10)
    return powers / powers.sum()


def draw_channel(
    rng: np.random.Generator, num_antennas: int, num_users: int, channels: ChannelSet | None
) -> np.ndarray:
    """(N, K) complex64, or (L, N, K) from a set of taps.

    A set gives K distinct vectors, or K users of one draw, at random.
    """
    if channels is None:
        return complex_normal(rng, (num_antennas, num_users), 1.0)
    if isinstance(channels, DrawnChannels):
        return channels.own.taps(rng, num_antennas, num_users, channels.num_taps)
    if channels.draws.ndim > 2:
        matrix = channels.draws[rng.integers(len(channels.draws))]
    else:
        matrix = channels.draws.T
    if channels.draws.ndim == 2 or matrix.shape[-1] > num_users:
        matrix = matrix[..., rng.choice(matrix.shape[-1], num_users, replace=False)]
    if not channels.levelled:
        matrix = matrix / np.sqrt(np.mean(np.abs(matrix).astype(float) ** 2) * channels.num_taps)
    return np.ascontiguousarray(matrix, np.complex64)


def draw_taps(
    rng: np.random.Generator,
    powers: np.ndarray,
    num_antennas: int,
    num_users: int,
    channels: ChannelSet | None,
) -> np.ndarray:
    """(L, N, K) complex64: independent Rayleigh taps of these mean powers, or a set's."""
    shape = len(powers), num_antennas, num_users
    if channels:
        return draw_channel(rng, num_antennas, num_users, channels).reshape(shape)
    if len(powers) == 1:
        return complex_normal(rng, shape, 1.0)
    return complex_normal(rng, shape, 1.0) * np.sqrt(powers, dtype=np.float32)[:, None, None]
