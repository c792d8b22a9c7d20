from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import checks
from ..checks import ItemError
from ..link.batches import after_pilots
from ..link.ofdm import Ofdm
from ..streams.keys import GRID_KEYS, KEYS
from ..streams.link_tags import check_tagged_grid
from .runtime import defaults
from .runtime.base import Chunk, port
from .runtime.fading_block import FadingBlock, Sending, block_uplink


class mimo_channel(FadingBlock):
    """Sends your own symbols from K users, through block fading and noise, to N antennas.

    Ports:
        Input: Symbols of unit mean power, K an item.
        Output: y, N complex values an item. Each frame's first item is tagged with its link.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, if you want the output tagged with it. Other symbols then draw a warning.
        snr_db, frame_len, seed, csi_error_var: The noise and fading, as for `rayleigh_source`.
        num_frames: How many frames to send. With 0 it runs as long as the input.
        num_pilots, pilots: As for `rayleigh_source`. The pilots take the place of the first items
            of each frame, so leave zeros there.
        channel, channel_var, channel_axes, power_control: Channels from a file or an array, as for
            `rayleigh_source`.
        user_gains_db, frequency_offset, idle_len: Impairments, as for `rayleigh_source`. Gaps are
            put in between your symbols, and take none of them.
        ofdm, taps, delay_profile: Multipath, as for `rayleigh_source`. The input is then samples in
            time, such as those of `ofdm_modulator`.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.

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
            order=order or 4,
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
        ports = [port(uplink.num_users)], [port(uplink.num_antennas)]
        super().__init__("mimo_channel", *ports, uplink, num_frames, tag_order=bool(order))
        self._drops = KEYS if order else KEYS - {"order"}
        self._qam = uplink.qam if order and not ofdm else None
        self._in_gap = False

    def _process(self, chunk: Chunk) -> int:
        checks.finite("the symbol", chunk.inputs[0])
        check_tagged_grid(chunk.segments, self._uplink.ofdm, "mimo_channel")
        self._in_gap = bool(self._frame and self._frame.in_gap and self._frame.remaining)
        self._in_gap &= not self._rewinding
        if self._in_gap:
            chunk.incoming.clear()  # they wait with their items
        return super()._process(chunk)

    def _pieces(self, chunk: Chunk) -> Iterator[tuple[slice, Sending]]:
        """A gap takes no input, so it has a call to itself."""
        return itertools.islice(super()._pieces(chunk), 1 if self._uplink.idle_len else None)

    def _take_input(self, done: int) -> None:
        super()._take_input(0 if self._in_gap else done)

    def _symbols(self, chunk: Chunk, frame: Sending, rows: slice) -> np.ndarray:
        if frame.in_gap:
            return frame.draw_symbols(rows.stop - rows.start)
        symbols = chunk.inputs[0][rows]
        pilots = frame.advance(len(symbols))
        by_frame = symbols.reshape(len(frame.indices), -1, symbols.shape[1])
        slots, data = by_frame[:, : len(pilots)], by_frame[:, len(pilots) :]
        if slots.any() and not np.allclose(slots, pilots, atol=1e-6):
            self._warn_once(
                "pilots",
                f"pilots replace the first {frame.uplink.num_pilots} items of each frame, and "
                "your symbols there are not sent; leave zeros in those places",
            )
        if self._qam:
            try:
                self._qam.check_points("the input", data.reshape(-1, symbols.shape[1]))
            except ItemError as error:
                self._qam = None
                self._warn_once("points", error.cause)
        return after_pilots(pilots, data)
