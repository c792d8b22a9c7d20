from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..diagnostics import SentMismatch, SkippedItems
from ..formats.ofdm import Ofdm
from ..formats.pilots import pilots_for
from ..simulator.uplink import Frame
from ..streams.keys import GRID_KEYS, KEYS
from ..streams.link_tags import check_tagged_grid
from ..support import checks
from ..support.checks import ItemError
from .runtime import defaults
from .runtime.base import PortChunk, port
from .runtime.fading_block import FadingBlock, block_uplink, takes_channel_settings


@takes_channel_settings
class mimo_channel(FadingBlock):
    """Sends your own symbols from K users, through block fading and noise, to N antennas.

    Ports:
        Input: Symbols of unit mean power, K an item.
        Output: y, N complex values an item. Each frame's first item is tagged with its link.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, if you want the output tagged with it. Other symbols then draw a warning.
        frame_len: The items that share one channel, pilots included. Gaps are put in between
            frames, and take none of your symbols.
        num_frames: How many frames to send. With 0 it runs as long as the input.
        num_pilots, pilots: As for `rayleigh_source`. The pilots take the place of the first items
            of each frame, so leave zeros there.
        ofdm: An `Ofdm` grid. The input is then samples in time, such as those of `ofdm_modulator`.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.
        **channel: The fields of `ChannelSettings`.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> symbols = blocks.vector_source_c(ob.qam_points(16).tolist(), False, 2)
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c(32)
        >>> tb.connect(symbols, ob.mimo_channel(num_antennas=32, num_users=2, snr_db=10), sink)
        >>> ob.run(tb)
        >>> len(sink.data()) // 32
        8
    """

    _reads = frozenset(GRID_KEYS)

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        order: int | None = None,
        frame_len: int = defaults.FRAME_LEN,
        num_frames: int = 0,
        num_pilots: int = 0,
        pilots: Any = None,
        ofdm: Ofdm | None = None,
        backend: str = "auto",
        **channel: Any,
    ) -> None:
        known = pilots_for(num_pilots, checks.users(num_users), pilots, ofdm)
        layout = defaults.layout_for(order or 4, frame_len, known, ofdm)
        uplink = block_uplink(num_antennas, layout, backend, channel)
        ports = [port(uplink.num_users)], [port(uplink.num_antennas)]
        super().__init__(
            "mimo_channel", *ports, uplink, num_frames, checks.is_given(pilots), bool(order)
        )
        self._drops = KEYS if order else KEYS - {"order"}
        self._qam = layout.qam if order and not ofdm else None
        self._in_gap = False

    def _process(self, chunk: PortChunk) -> int:
        checks.finite("the symbol", chunk.inputs[0])
        check_tagged_grid(chunk.segments, self._uplink.layout.waveform.grid, "mimo_channel")
        self._in_gap = bool(self._frame and self._frame.in_gap and self._frame.remaining)
        self._in_gap &= not self._rewinding
        if self._in_gap:
            chunk.incoming.clear()  # a gap consumes no input, so these tags will come again
        return super()._process(chunk)

    def _frame_rows(self, chunk: PortChunk) -> Iterator[tuple[slice, Frame]]:
        """A gap takes no input, so it has a call to itself."""
        return itertools.islice(
            super()._frame_rows(chunk), 1 if self._uplink.settings.idle_len else None
        )

    def _take_input(self, done: int) -> None:
        super()._take_input(0 if self._in_gap else done)

    def _symbols(self, chunk: PortChunk, frame: Frame, rows: slice) -> np.ndarray:
        if frame.in_gap:
            return frame.draw_symbols(rows.stop - rows.start)
        symbols = chunk.inputs[0][rows]
        pilots = frame.uplink.layout.pilots[frame.position :][: len(symbols)]
        frame.position += len(symbols)
        slots, data = symbols[: len(pilots)], symbols[len(pilots) :]
        if slots.any() and not np.allclose(slots, pilots, atol=1e-6):
            self._report(
                SkippedItems(
                    f"pilots replace the first {frame.uplink.layout.num_pilots} items of each "
                    "frame, and your symbols there are not sent; leave zeros in those places",
                    items=frame.uplink.layout.num_pilots,
                )
            )
        if self._qam:
            try:
                self._qam.check_points("the input", data)
            except ItemError as error:
                self._report(SentMismatch(error.cause, order=self._qam.order))
                self._qam = None
        return np.concatenate([pilots, data], dtype=np.complex64)
