"""The bytes of a transport block: fragments, each under a header, and then zeros.

This is on the air, so any change needs a new `VERSION`.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

VERSION = 1
HEADER = struct.Struct(">BBHHH")  # version, flags, sequence, number, length
MAX_FIELD = 2**16 - 1
CRC_LEN = 4
_FIRST, _LAST = 1, 2


class Fragment(NamedTuple):
    sequence: int  # of its packet
    number: int  # its own in the packet, modulo 2¹⁶
    is_first: bool
    is_last: bool
    data: bytes

    def packed(self) -> bytes:
        flags = _FIRST * self.is_first | _LAST * self.is_last
        return HEADER.pack(VERSION, flags, self.sequence, self.number, len(self.data)) + self.data


def fragments_in(block: bytes) -> Iterator[Fragment]:
    """Up to the padding, or to anything else that is no header of this version."""
    start = 0
    while start + HEADER.size < len(block):
        version, flags, sequence, number, length = HEADER.unpack_from(block, start)
        start += HEADER.size + length
        if version != VERSION or flags > _FIRST | _LAST or not length or start > len(block):
            return
        data = block[start - length : start]
        yield Fragment(sequence, number, bool(flags & _FIRST), bool(flags & _LAST), data)


def crc_of(packet: bytes) -> bytes:
    """It follows the packet, since a short block's own CRC has only 16 bits."""
    return zlib.crc32(packet).to_bytes(CRC_LEN, "big")


def next_sequence(sequence: int) -> int:
    """Only a transmitter's first packet has 0, so a restart is not taken for a loss."""
    return sequence % MAX_FIELD + 1


def most_packets_in(block_len: int) -> int:
    """The most packets that can end in a block: one begun earlier, and then empty ones."""
    return 1 + block_len // (HEADER.size + CRC_LEN)


def packets_between(earlier: int, later: int, most: float = math.inf) -> int:
    """How many packets were lost between these two sequence numbers.

    Numbers that go back, or skip more than the `most` that could be sent, show a restart.
    """
    count = (later - next_sequence(earlier)) % MAX_FIELD
    if later and count <= min(most, MAX_FIELD // 2):
        return count
    return later if later <= most < math.inf else 0
