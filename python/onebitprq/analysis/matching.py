"""Sets the frames that a receiver found beside those that were sent, by where they began."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..checks import InputError
from ..link.qam import Qam
from ..wording import counted
from .errors import wrong_bits

SYNC_FIGURES = ("missed_frames", "false_frames", "untrusted_frames")


class Verdict(NamedTuple):
    """What became of one frame that was sent."""

    start: int
    wrong: np.ndarray  # (B, K) wrong bits; half of every symbol's, if the frame was missed
    missed: bool
    false: int  # frames found where none began, from this frame's start up to the next one's
    untrusted: bool

    @property
    def figures(self) -> dict[str, int]:
        return dict(zip(SYNC_FIGURES, (self.missed, self.false, self.untrusted), strict=True))


class _Sent(NamedTuple):
    start: int
    stop: int  # of the gap that follows it
    symbols: np.ndarray


class _Found(NamedTuple):
    start: int
    symbols: np.ndarray
    trusted: bool


class FrameMatcher:
    """Both kinds of frame come in order, and either may be ahead. Symbols are the data's alone.

    A frame may be found up to `slack` items from its start: in OFDM, the prefix.
    """

    def __init__(self, qam: Qam, slack: int = 0) -> None:
        self._qam, self.slack = qam, slack
        self._sent, self._found = deque[_Sent](), deque[_Found]()

    def add_sent(self, start: int, stop: int, symbols: np.ndarray) -> None:
        self._sent.append(_Sent(start, stop, symbols))

    def add_found(self, start: int, symbols: np.ndarray, trusted: bool) -> None:
        self._found.append(_Found(start, symbols, trusted))

    def verdicts(self, searched: float = math.inf) -> Iterator[Verdict]:
        """For the frames that are settled, if nothing more will be found before item `searched`."""
        if self._found:
            searched = max(searched, self._found[-1].start)
        while self._sent and self._sent[0].stop <= searched:
            sent, near = self._sent.popleft(), []
            while self._found and self._found[0].start < sent.stop - self.slack:
                near.append(self._found.popleft())
            yield self._verdict(sent, near)

    def _verdict(self, sent: _Sent, near: list[_Found]) -> Verdict:
        found = next((each for each in near if abs(each.start - sent.start) <= self.slack), None)
        if found is None:
            guesses = np.full(sent.symbols.shape, self._qam.bits_per_symbol // 2, np.uint8)
            return Verdict(sent.start, guesses, True, len(near), False)
        if len(found.symbols) != len(sent.symbols):
            raise InputError(
                f"the receiver's frames have {counted(len(found.symbols), 'data vector')} and "
                f"those sent {len(sent.symbols)}; give both ends the same frame_len and pilots"
            )
        wrong = wrong_bits(self._qam, found.symbols, sent.symbols)
        return Verdict(sent.start, wrong, False, len(near) - 1, not found.trusted)


def sync_summary(figures: dict[str, int]) -> str:
    return "frames: {:,} missed, {:,} false, {:,} untrusted".format(*map(figures.get, SYNC_FIGURES))
