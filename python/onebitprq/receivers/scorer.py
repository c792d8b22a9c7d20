"""Counts a receiver's errors, by setting its frames beside those that were sent."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..analysis.errors import SYNC_FIGURES, wrong_bits
from ..analysis.gmi import information_in
from ..link.qam import Qam
from ..support.checks import InputError
from ..support.wording import counted
from .interface import ReceivedFrame


class SentFrame(NamedTuple):
    start: int
    stop: int  # of the gap that follows it
    symbols: np.ndarray  # (B, K): the data alone
    payloads: np.ndarray | None = None  # (K, A), if there is a code


class Score(NamedTuple):
    """What became of one frame that was sent."""

    start: int
    wrong: np.ndarray  # (B, K) wrong bits
    received: ReceivedFrame | None  # None if it was missed
    false: int = 0  # frames found where none began, from this frame's start up to the next one's
    payload_errors: np.ndarray | None = None  # (K,) wrong bits, if payloads were sent
    lost_blocks: np.ndarray | None = None  # (K,) bool: a failed CRC, or a wrong payload
    information: float = 0.0  # the bits that its LLRs hold, if the GMI is asked for

    @property
    def figures(self) -> dict[str, int]:
        untrusted = bool(self.received and not self.received.trusted)
        return dict(zip(SYNC_FIGURES, (not self.received, self.false, untrusted), strict=True))


def score(
    qam: Qam, sent: SentFrame, received: ReceivedFrame | None, false: int = 0, gmi: bool = False
) -> Score:
    """A frame that was missed loses all its blocks, and half of its bits, as guesses would."""
    if received is None:
        guesses = np.full(sent.symbols.shape, qam.bits_per_symbol // 2, np.uint8)
        return Score(sent.start, guesses, None, false, *_block_errors(sent.payloads, None))
    if len(received.symbols) != len(sent.symbols):
        raise InputError(
            f"the receiver's frames have {counted(len(received.symbols), 'data vector')} and "
            f"those sent {len(sent.symbols)}; give both ends the same frame_len and pilots"
        )
    wrong = wrong_bits(qam, received.symbols, sent.symbols)
    information = _information(qam, sent, received) if gmi else 0.0
    payload_errors, lost_blocks = _block_errors(sent.payloads, received)
    return Score(sent.start, wrong, received, false, payload_errors, lost_blocks, information)


def _block_errors(
    payloads: np.ndarray | None, received: ReceivedFrame | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    if payloads is None:
        return None, None
    users, length = payloads.shape
    if received is None:
        return np.full(users, length // 2), np.ones(users, bool)
    assert received.payloads is not None and received.crc_ok is not None
    wrong = np.count_nonzero(received.payloads != payloads, axis=1)
    return wrong, (wrong > 0) | ~received.crc_ok


def _information(qam: Qam, sent: SentFrame, received: ReceivedFrame) -> float:
    """Of the detector alone, before any decoder has helped it."""
    llrs = received.llrs if received.first_llrs is None else received.first_llrs
    assert llrs is not None
    return information_in(llrs, qam.bits(sent.symbols))


class Scorer:
    """Pairs frames by where they began. Both kinds come in order, and either may be ahead.

    A frame may be found up to `timing_tolerance` items from its start: in OFDM, the prefix. A
    receiver says that it starts `lead` items after its first sample.
    """

    def __init__(
        self, qam: Qam, timing_tolerance: int = 0, gmi: bool = False, lead: int = 0
    ) -> None:
        self._lead = lead
        self._qam, self.timing_tolerance, self._gmi = qam, timing_tolerance, gmi
        self._sent, self._received = deque[SentFrame](), deque[ReceivedFrame]()

    def add_sent(self, frame: SentFrame) -> None:
        self._sent.append(frame)

    def add_received(self, frame: ReceivedFrame) -> None:
        self._received.append(frame)

    def scores(self, searched: float = math.inf) -> Iterator[Score]:
        """For the frames that are settled, if nothing more will be found before item `searched`."""
        if self._received:
            searched = max(searched, self._received[-1].start - self._lead)
        while self._sent and self._sent[0].stop <= searched:
            sent, near = self._sent.popleft(), []
            start, stop = sent.start + self._lead, sent.stop + self._lead
            while self._received and self._received[0].start < stop - self.timing_tolerance:
                near.append(self._received.popleft())
            found = next((x for x in near if abs(x.start - start) <= self.timing_tolerance), None)
            yield score(self._qam, sent, found, len(near) - (found is not None), self._gmi)
