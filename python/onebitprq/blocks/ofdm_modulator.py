from __future__ import annotations

from typing import Any

import numpy as np

from ..diagnostics import SkippedItems
from ..formats.ofdm import Ofdm, checked_grid
from ..streams.keys import KEYS, REVISION_KEYS
from ..streams.link_tags import grid_tags
from ..support import checks
from .runtime import pmts
from .runtime.base import PortChunk, port
from .runtime.burst_block import Burst, BurstBlock


class ofdm_modulator(BurstBlock):
    """Turns data symbols into OFDM symbols in time. It is `Ofdm.modulate` for a stream.

    Ports:
        Input: Data symbols, K an item, with an item for each of the grid's `carriers` in turn.
        Output: The samples that the users send, K an item, prefixes included. They are tagged with
            the grid, and your own tags move to the first sample of their symbol.

    Args:
        num_users: K, the number of users, each with one antenna.
        ofdm: The grid. None means `Ofdm()`: 128 tones, all with data, and a prefix of 16.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> modulator = ob.ofdm_modulator(num_users=1, ofdm=ob.Ofdm(fft_len=64, cp_len=16))
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c()
        >>> tb.connect(blocks.vector_source_c([1] * 64), modulator, sink)
        >>> ob.run(tb)
        >>> len(sink.data())
        80
    """

    _reads = frozenset()

    def __init__(self, *, num_users: int = 4, ofdm: Ofdm | None = None) -> None:
        self._grid, self._num_users = checked_grid(ofdm) or Ofdm(), checks.users(num_users)
        users = [port(self._num_users)]
        super().__init__("ofdm_modulator", users, users)
        self._drops = KEYS - REVISION_KEYS - {"order"}

    def _begin_stream(self, first_item: int) -> None:
        self._held = np.empty((0, self._num_users), np.complex64)  # less than a symbol
        self._tags: list[tuple[Any, ...]] = [  # by row of the held items
            (0, pmts.SYMBOLS[key], pmts.encode(x)) for key, x in grid_tags(self._grid).items()
        ]

    def _end_stream(self) -> None:
        if len(self._held):
            self._report(
                SkippedItems(
                    f"the last {len(self._held):,} items do not fill an OFDM symbol, and were not "
                    f"sent; pad the input to a multiple of {len(self._grid.carriers):,}",
                    items=len(self._held),
                )
            )

    def _process(self, chunk: PortChunk) -> int:
        checks.finite("the symbol", chunk.inputs[0])
        first, tones = self.gateway.nitems_read(0) - len(self._held), len(self._grid.carriers)
        items = np.concatenate([self._held, chunk.inputs[0]])
        tags = self._tags + [(x.offset - first, x.key, x.value, x.srcid) for x in chunk.incoming]
        whole = len(items) - len(items) % tones
        self._held = items[whole:]
        self._tags = [(row - whole, *tag) for row, *tag in tags if row >= whole]
        if whole:
            samples = self._grid.modulate(items[:whole].reshape(-1, tones, self._num_users))
            due = [(row // tones * self._grid.symbol_len, *x) for row, *x in tags if row < whole]
            self._bursts = iter([Burst([samples], due)])
        return chunk.rows
