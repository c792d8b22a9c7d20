from typing import Any

import numpy as np

from .. import checks
from ..files.channel_sets import load_channels
from ..link.frames import Frame, Uplink
from ..link.ofdm import Ofdm, checked_grid
from ..link.pilots import pilots_for
from .runtime import defaults
from .runtime.base import Chunk, port
from .runtime.fading_block import FadingBlock


class rayleigh_source(FadingBlock):
    """Random QAM symbols from K users, through block fading and noise to N antennas.

    Outputs 0: y (N), tagged with each frame's link state. 1: the symbols sent (K); optional.
    `user_gains_db` has a gain for each user. `frequency_offset`, in cycles a sample, has an offset
    for each, or is one number that bounds random ones. After each frame nobody sends for 0 to
    2·`idle_len` items.

    With `ofdm`, a grid, items are samples in time, on output 1 too. A frame is then a preamble of
    `num_pilots` samples and whole OFDM symbols, 14 unless you give `frame_len`. The channel has
    `taps` taps, whose `delay_profile` is "uniform", "exponential" or each one's power in dB.
    """

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        order: int = 16,
        snr_db: float = 30.0,
        frame_len: int = defaults.FRAME_LEN,
        num_frames: int = 0,
        seed: int = 0,
        csi_error_var: float = 0.0,
        num_pilots: int = 0,
        pilots: Any = None,
        channel: Any = None,
        channel_var: str | None = None,
        channel_axes: str | None = None,
        power_control: bool | None = None,
        user_gains_db: Any = None,
        frequency_offset: Any = 0.0,
        idle_len: int = 0,
        ofdm: Ofdm | None = None,
        taps: int | None = None,
        delay_profile: Any = "uniform",
    ) -> None:
        channels = load_channels(
            channel,
            num_antennas,
            num_users,
            channel_var,
            channel_axes,
            power_control,
            checked_grid(ofdm),
        )
        preamble = pilots_for(num_pilots, checks.users(num_users), pilots, ofdm)
        frame_len = defaults.frame_len_for(frame_len, len(preamble), ofdm)
        uplink = Uplink(
            *(num_antennas, num_users, order, snr_db, frame_len, seed, csi_error_var),
            *(num_pilots, pilots, channels, user_gains_db, frequency_offset, idle_len),
            *(ofdm, taps, delay_profile),
        )
        outputs = [port(uplink.num_antennas), port(uplink.num_users)]
        super().__init__("rayleigh_source", [], outputs, uplink, num_frames)

    def _symbols(self, chunk: Chunk, frame: Frame, rows: slice) -> np.ndarray:
        symbols = frame.draw_symbols(rows.stop - rows.start)
        if len(chunk.outputs) == 2:
            chunk.outputs[1][rows] = symbols
        return symbols
