from __future__ import annotations

from typing import Any

import numpy as np

from ..formats.ofdm import Ofdm
from ..formats.pilots import pilots_for
from ..simulator.uplink import Frame
from ..support import checks
from .runtime import defaults
from .runtime.base import PortChunk, port
from .runtime.fading_block import FadingBlock, block_uplink, takes_channel_settings


@takes_channel_settings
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
        frame_len: The items that share one channel, pilots included.
        num_frames: How many frames to send. With 0 the stream never ends.
        num_pilots: How many items at the start of each frame are pilots.
        pilots: (P, K) pilots of your own, in place of `default_pilots`.
        ofdm: An `Ofdm` grid. Items are then samples in time, on output 1 too. A frame is a preamble
            of `num_pilots` samples and whole OFDM symbols, 14 unless you give `frame_len`.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.
        **channel: The fields of `ChannelSettings`.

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
        frame_len: int = defaults.FRAME_LEN,
        num_frames: int = 0,
        num_pilots: int = 0,
        pilots: Any = None,
        ofdm: Ofdm | None = None,
        backend: str = "auto",
        **channel: Any,
    ) -> None:
        known = pilots_for(num_pilots, checks.users(num_users), pilots, ofdm)
        layout = defaults.layout_for(order, frame_len, known, ofdm)
        uplink = block_uplink(num_antennas, layout, backend, channel)
        outputs = [port(uplink.num_antennas), port(uplink.num_users)]
        super().__init__(
            "rayleigh_source", [], outputs, uplink, num_frames, checks.is_given(pilots)
        )

    def _symbols(self, chunk: PortChunk, frame: Frame, rows: slice) -> np.ndarray:
        symbols = frame.draw_symbols(rows.stop - rows.start)
        if len(chunk.outputs) == 2:
            chunk.outputs[1][rows] = symbols
        return symbols
