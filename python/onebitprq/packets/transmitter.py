"""One user's packets to its samples, slot by slot."""

import math
from collections.abc import Iterable

import numpy as np

from ..formats.layout import Layout
from ..support import checks, limits
from ..support.checks import InputError
from .fragments import HEADER
from .segmentation import Segmenter

DEFAULT_GAP_LEN = 64


class PacketTransmitter:
    """A *slot* is a frame and `gap_len` zeros. The data's samples have the rms `amplitude`."""

    def __init__(
        self,
        layout: Layout,
        user: int,
        amplitude: float,
        gap_len: int | None,
        supply: Iterable[bytes] = (),
    ) -> None:
        if not layout.codes:
            raise InputError("packets need the code's CRC; give the frame format a code_rate")
        if (block_len := layout.payload_bits // 8) <= HEADER.size:
            raise InputError(
                f"a frame carries {block_len} bytes, and a packet's header takes {HEADER.size}; "
                "raise the frame format's frame_len, order or code_rate"
            )
        self._layout, self._user = layout, checks.integer("user", user, 0, layout.num_users - 1)
        self._gain = checks.positive("amplitude", amplitude) / math.sqrt(layout.waveform.power)
        gap_len = _checked_gap_len(gap_len, layout)
        self.slot_len, self.queue = layout.frame_len + gap_len, Segmenter(block_len, supply)

    def next_slot(self, number: int = 0) -> np.ndarray:
        """(slot_len,) complex64 samples that carry the queue's next block, in this slot."""
        layout, block = self._layout, np.frombuffer(self.queue.next_block(), np.uint8)
        symbols = layout.codes[self._user].encode(np.unpackbits(block, count=layout.payload_bits))
        samples = layout.of_frame(number).modulate(symbols[:, None], np.array([self._user]))
        slot = np.zeros(self.slot_len, np.complex64)
        slot[: layout.frame_len] = self._gain * samples[:, 0]
        return slot


def _checked_gap_len(gap_len: int | None, layout: Layout) -> int:
    if gap_len is None:
        return 0 if layout.is_scheduled else DEFAULT_GAP_LEN
    if layout.is_scheduled and gap_len != 0:
        raise InputError(f"gap_len is {gap_len!r}, and 5G's slots have no gaps; leave gap_len out")
    return checks.integer("gap_len", gap_len, 0, limits.MAX_IDLE_LEN)
