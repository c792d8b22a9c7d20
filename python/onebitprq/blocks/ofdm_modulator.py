from typing import Any

import numpy as np

from .. import checks
from ..link.ofdm import Ofdm, checked_grid
from ..streams.keys import KEYS, REVISION_KEYS
from ..streams.link_tags import grid_tags
from .runtime import pmts
from .runtime.base import Chunk, port
from .runtime.burst_block import Burst, BurstBlock


class ofdm_modulator(BurstBlock):
    """`Ofdm.modulate` as a block: every U items become one OFDM symbol, with its prefix.

    Input: data symbols (K), in the order of the grid's `carriers`. Output: the samples that the
    users send (K), tagged with the grid. Your own tags move to the first sample of their symbol.

    ofdm: the grid; None means `Ofdm()`.

    >>> ofdm_modulator(num_users=2, ofdm=Ofdm(64, 16)).name()
    'ofdm_modulator'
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
            self._warn_once(
                "rest",
                f"the last {len(self._held):,} items do not fill an OFDM symbol, and were not "
                f"sent; pad the input to a multiple of {len(self._grid.carriers):,}",
            )

    def _process(self, chunk: Chunk) -> int:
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
