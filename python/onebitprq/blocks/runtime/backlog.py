"""Items that a sink has read from its second port ahead of the first.

An OFDM detector gives nothing until it has a whole symbol. A stock block that feeds both the
transmitter and the sink may have a shorter buffer than that, and would wait for the sink for ever.
"""

from collections import deque
from typing import Any

import numpy as np

from ...support import limits

_MOST_ITEMS = 4 * limits.MAX_FFT_LEN


class Backlog:
    """For one run of a flowgraph. Its length counts items."""

    def __init__(self, gateway: Any) -> None:
        self._gateway = gateway
        self._chunks, self._length = deque[np.ndarray](), 0
        self._tags: list[Any] = []

    def __len__(self) -> int:
        return self._length

    @property
    def full(self) -> bool:
        return self._length >= _MOST_ITEMS

    @property
    def first_item(self) -> int:
        return self._gateway.nitems_read(1) - self._length

    @property
    def oldest(self) -> np.ndarray:
        """Some items, from the first on."""
        return self._chunks[0]

    def tags(self, rows: int) -> list[Any]:
        stop = self.first_item + rows
        return [tag for tag in self._tags if tag.offset < stop]

    def take(self, offered: np.ndarray) -> None:
        """The last item stays, because GNU Radio ends a sink whose input has ended and is empty."""
        if count := min(len(offered) - 1, limits.MAX_FFT_LEN):
            self._tags += self._gateway.get_tags_in_window(1, 0, count)
            self._chunks.append(offered[:count].copy())
            self._length += count
            self._gateway.consume(1, count)

    def drop(self, count: int) -> None:
        """Of the `oldest` items."""
        if len(rest := self._chunks.popleft()[count:]):
            self._chunks.appendleft(rest)
        self._length -= count
        first = self.first_item
        self._tags = [tag for tag in self._tags if tag.offset >= first]
