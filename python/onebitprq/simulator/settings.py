"""The settings of the simulated channel. Flags, sweeps and the source blocks follow from them."""

import dataclasses
from typing import Any

import numpy as np

from ..link.fading import CHANNEL_SCALES, chosen_scale
from ..support import checks, limits, parsing
from ..support.checks import InputError
from ..support.setting import declared, settings_of


def _file_or_array(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | list | tuple):
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(
                f"{name} has rows of unequal lengths; give a file or an array"
            ) from None
        if array.dtype.kind in "iufc":
            return array
    return parsing.word(name, value)


@dataclasses.dataclass(frozen=True, eq=False)
class ChannelSettings:
    """To add one, declare it here and use it in `Uplink` or `Frame`."""

    snr_db: float = declared(
        30.0,
        parsing.real(limits.MIN_SNR_DB, limits.MAX_SNR_DB),
        "one user's SNR at one antenna, in dB; the noise variance N0 is 10^(−SNR/10)",
        key="snr",
        swept=True,
    )
    seed: int = declared(
        0,
        parsing.whole(0, limits.MAX_SEED),
        "chooses all that is random; frame i depends on the seed and i alone",
    )
    csi_error_var: float = declared(
        0.0,
        parsing.real(0, limits.MAX_VARIANCE),
        "the variance of an error in each entry of the channel that the receiver is told",
        key="csi_error",
        swept=True,
    )
    channel: Any = declared(
        None, _file_or_array, "a file or an array of channels, in place of Rayleigh fading"
    )
    channel_var: str | None = declared(
        None, parsing.word, "the variable to read, if that file holds several"
    )
    channel_axes: str | None = declared(
        None,
        parsing.word,
        "its axes in order, if they are ambiguous: d(raws), a(ntennas), u(sers), q (I and Q)",
    )
    channel_scale: str | None = declared(
        None,
        lambda name, value: checks.choice(name, value, CHANNEL_SCALES),
        "what is scaled to power 1 in those channels: user (each user of each draw, the default), "
        "frame (a frame's users together), or set (the whole set, which keeps its fading)",
    )
    power_control: bool | None = declared(
        None, parsing.truth, "in place of channel_scale: on is user, and off is frame"
    )
    user_gains_db: Any = declared(
        None, parsing.by_user, "a gain in dB for each user; the SNR is that of a user at 0 dB"
    )
    frequency_offset: Any = declared(
        0.0,
        parsing.by_user,
        "carrier offsets in cycles a sample: one for each user, or one bound on random ones",
    )
    idle_len: int = declared(
        0,
        parsing.whole(0, limits.MAX_IDLE_LEN),
        "the mean gap after each frame, in samples; a gap is 0 to twice as long",
        swept=True,
    )
    taps: int | None = declared(
        None,
        parsing.whole(1, limits.MAX_FFT_LEN + 1),
        "the Rayleigh taps of the channel; in OFDM up to cp_len + 1, and with pulses up to "
        "samples_per_symbol + 1 (default: 1)",
    )
    delay_profile: Any = declared(
        "uniform",
        parsing.name_or_decibels,
        "the taps' powers: uniform, exponential (falling by 20 dB), or each in dB",
    )

    def __post_init__(self) -> None:
        for name, setting in CHANNEL_SETTINGS.items():
            value = getattr(self, name)
            is_optional = setting.default is None or setting.parse is parsing.by_user
            is_left_out = is_optional and not checks.is_given(value)
            vars(self)[name] = setting.default if is_left_out else setting.parse(name, value)
        chosen_scale(self.channel_scale, self.power_control)


CHANNEL_SETTINGS = settings_of(ChannelSettings)
