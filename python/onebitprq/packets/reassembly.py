"""Joins one user's good transport blocks into packets, and counts the packets that are lost."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .fragments import (
    CRC_LEN,
    MAX_FIELD,
    Fragment,
    crc_of,
    fragments_in,
    most_packets_in,
    packets_between,
)


class Packet(NamedTuple):
    metadata: dict[str, Any]
    data: bytes


class Reassembler:
    """It counts from the first fragment that it is given, so it may join a link late.

    A packet of which nothing arrives is counted as `lost` once a later one shows the gap.
    """

    def __init__(self) -> None:
        self.received = self.lost = 0
        self._sequence: int | None = None  # of the latest fragment
        self._parts: list[bytes] = []  # of its packet, while that is open and none is missing
        self._metadata: Mapping[str, Any] = {}

    def push(
        self, block: bytes, metadata: Mapping[str, Any], most_missed: float = math.inf
    ) -> Iterator[Packet]:
        """A packet has the `metadata` of the block in which it begins.

        `most_missed` bounds the blocks since the last one given, which tells a restart from a loss.
        """
        most_packets = most_missed * most_packets_in(len(block))
        for fragment in fragments_in(block):
            if fragment.is_first or fragment.sequence != self._sequence:
                self._begin(fragment, metadata, most_packets)
            elif self._parts and fragment.number == len(self._parts) & MAX_FIELD:
                self._parts.append(fragment.data)
            else:
                self.abandon()
            if fragment.is_last and self._parts:
                yield from self._completed()

    def abandon(self) -> None:
        """Counts any open packet as lost."""
        self.lost += bool(self._parts)
        self._parts = []

    def _begin(self, fragment: Fragment, metadata: Mapping[str, Any], most_packets: float) -> None:
        self.abandon()
        if self._sequence is not None:
            self.lost += packets_between(self._sequence, fragment.sequence, most_packets)
        self._sequence = fragment.sequence
        if fragment.is_first:
            self._parts, self._metadata = [fragment.data], metadata
        else:
            self.lost += 1

    def _completed(self) -> Iterator[Packet]:
        whole, self._parts = b"".join(self._parts), []
        data = whole[:-CRC_LEN]
        if whole[-CRC_LEN:] != crc_of(data):
            self.lost += 1
            return
        self.received += 1
        yield Packet({**self._metadata, "sequence": self._sequence, "lost": self.lost}, data)
