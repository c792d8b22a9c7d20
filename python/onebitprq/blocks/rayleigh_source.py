from __future__ import annotations

from typing import Any

import numpy as np

from ..link.ofdm import Ofdm
from .runtime import defaults
from .runtime.base import Chunk, port
from .runtime.fading_block import FadingBlock, Sending, block_uplink


class rayleigh_source(FadingBlock):
    """Sends random QAM symbols from K users, through block fading and noise, to N antennas.

    Each frame has a new channel H, and each item is y = Hx + w.

    Ports:
        Output 0: y, N complex values an item. Each frame's first item is tagged with its link, such
            as `csi` and `noise_var`.
        Output 1: The symbols sent, K an item, for `ber_sink`. It may be left unconnected.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        snr_db: One user's SNR at one antenna, in dB. The noise variance is 10^(−snr_db/10).
        frame_len: The items that share one channel, pilots included.
        num_frames: How many frames to send. With 0 the stream never ends.
        seed: Chooses the channels, symbols and noise. Frame i depends on the seed and i alone.
        csi_error_var: The variance of an error that is added to each entry of the `csi` tag.
        num_pilots: How many items at the start of each frame are pilots.
        pilots: (P, K) pilots of your own, in place of `default_pilots`.
        channel: A file or an array of channel matrices, to use in place of Rayleigh fading.
        channel_var: The variable to read, if the file holds several that could be the channel.
        channel_axes: Its axes in order, if its shape is ambiguous: "d" for draws, "a" for antennas,
            "u" for users and "q" for I and Q.
        power_control: Whether to scale each user of `channel` to a mean power of 1. None does so
            too, and warns if the change is large.
        user_gains_db: (K,) gains in dB. `snr_db` is that of a user at 0 dB.
        frequency_offset: (K,) offsets in cycles a sample, or one number that bounds random ones.
        idle_len: The mean gap after a frame. Nobody sends for 0 to twice this many items.
        ofdm: An `Ofdm` grid. Items are then samples in time, on output 1 too. A frame is a preamble
            of `num_pilots` samples and whole OFDM symbols, 14 unless you give `frame_len`.
        taps: With `ofdm`, the length of the impulse response, up to `cp_len + 1`. None means one
            tap, or those of `channel`.
        delay_profile: The taps' mean powers, which are scaled to sum to 1: "uniform", "exponential"
            (falling by 20 dB), or a list in dB.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> source = ob.rayleigh_source(num_antennas=8, num_users=2, frame_len=50, num_frames=3)
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c(8)
        >>> tb.connect(source, sink)
        >>> ob.run(tb)
        >>> [tag.offset for tag in sink.tags() if str(tag.key) == "csi"]
        [0, 50, 100]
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
        backend: str = "auto",
    ) -> None:
        uplink = block_uplink(
            num_antennas,
            num_users,
            frame_len,
            num_pilots,
            pilots,
            ofdm,
            channel=channel,
            reading=(channel_var, channel_axes, power_control),
            order=order,
            snr_db=snr_db,
            seed=seed,
            csi_error_var=csi_error_var,
            user_gains_db=user_gains_db,
            frequency_offset=frequency_offset,
            idle_len=idle_len,
            taps=taps,
            delay_profile=delay_profile,
            backend=backend,
        )
        outputs = [port(uplink.num_antennas), port(uplink.num_users)]
        super().__init__("rayleigh_source", [], outputs, uplink, num_frames)

    def _symbols(self, chunk: Chunk, frame: Sending, rows: slice) -> np.ndarray:
        symbols = frame.draw_symbols(rows.stop - rows.start)
        if len(chunk.outputs) == 2:
            chunk.outputs[1][rows] = symbols
        return symbols
