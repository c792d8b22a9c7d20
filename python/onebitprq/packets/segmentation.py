"""Cuts one user's packets into transport blocks."""

import collections
from collections.abc import Iterable

from .fragments import CRC_LEN, HEADER, MAX_FIELD, Fragment, crc_of, next_sequence


class Segmenter:
    """It sends the packets given to `add`, and those of `supply`, which it draws as it has room."""

    def __init__(self, block_len: int, supply: Iterable[bytes] = ()) -> None:
        self._block_len, self._supply = block_len, iter(supply)
        self._queue = collections.deque[bytes]()
        self._rest = memoryview(b"")  # of the packet that is being sent, with its CRC
        self._sequence = self._number = self._queued_bytes = 0

    @property
    def queued_blocks(self) -> float:
        """About how many the waiting packets will fill."""
        return (self._queued_bytes + len(self._queue) * (HEADER.size + CRC_LEN)) / self._block_len

    def add(self, packet: bytes) -> None:
        self._queue.append(packet)
        self._queued_bytes += len(packet)

    def has_data(self) -> bool:
        if not (self._rest or self._queue) and (packet := next(self._supply, None)) is not None:
            self.add(packet)
        return bool(self._rest or self._queue)

    def next_block(self) -> bytes:
        """As many fragments as fit. It never waits for a packet to fill the block."""
        block = bytearray()
        while (room := self._block_len - len(block) - HEADER.size) > 0 and self.has_data():
            block += self._next_fragment(min(room, MAX_FIELD)).packed()
        return bytes(block.ljust(self._block_len, b"\0"))

    def _next_fragment(self, room: int) -> Fragment:
        if is_first := not self._rest:
            packet = self._queue.popleft()
            self._queued_bytes -= len(packet)
            self._rest, self._number = memoryview(packet + crc_of(packet)), 0
        data, self._rest = bytes(self._rest[:room]), self._rest[room:]
        fragment = Fragment(self._sequence, self._number, is_first, not self._rest, data)
        self._number = (self._number + 1) & MAX_FIELD
        if fragment.is_last:
            self._sequence = next_sequence(self._sequence)
        return fragment
