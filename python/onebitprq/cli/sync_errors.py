"""Counts the errors of the frames that `detect --sync` found, each against its own sent symbols."""

import math
import warnings
from typing import Any

import numpy as np

from ..analysis.errors import ErrorCount
from ..analysis.errors import wrong_bits
from ..analysis.interval import FrameSums
from ..files.bare_streams import BareStream
from ..link.qam import Qam
from ..receivers.self_calibrating.receiver import ReceivedFrame
from ..support.checks import InputError
from ..support.checks import ItemError
from ..support.wording import counted
from ..diagnostics import warn
from ..diagnostics import MissedFrames
from ..diagnostics import SentMismatch

_MOST_MISSED = 256  # frames in a row that are looked past
_COMPARED_VECTORS = 512  # of a frame, to tell which it is
_PLAIN_BER = 0.05  # below this, no other frame is tried


class SyncErrors:
    def __init__(self, stream: BareStream, qam: Qam) -> None:
        assert stream.sent is not None
        self._stream, self._sent, self._qam = stream, stream.sent, qam
        self._sums = FrameSums()
        self._bits, self._bit_errors, self._symbol_errors = np.zeros((3, stream.sent.width), int)
        self.frames_sent = (
            len(self._sent) // stream.sent_per_frame if stream.sent_per_frame else None
        )
        self._matched = self._unmatched = 0
        self._next = self._unsure = 0  # the sent frame that is due, and guesses just before it

    def add(self, frame: ReceivedFrame) -> None:
        if self.frames_sent is None:
            sent = self._sent_at(frame.start)
        else:
            sent = self._sent_frame(self._number_of(frame))
        active = sent.any(axis=0)  # a user who sent nothing has no bits to lose
        usable = len(sent) == len(frame.symbols) and active.any()
        if not (usable and self._are_points(sent[:, active])):
            self._unmatched += 1
            return
        wrong = np.zeros(sent.shape, int)
        wrong[:, active] = wrong_bits(
            self._qam, frame.symbols[:, active], sent[:, active].astype(complex)
        )
        bits = active * len(sent) * self._qam.bits_per_symbol
        self._bits += bits
        self._bit_errors += wrong.sum(axis=0)
        self._symbol_errors += np.count_nonzero(wrong, axis=0)
        self._sums = self._sums.merged(FrameSums.of_frame(int(wrong.sum()), int(bits.sum())))

    def count(self) -> ErrorCount:
        errors = (tuple(each.tolist()) for each in (self._bit_errors, self._symbol_errors))
        return ErrorCount(self._qam.bits_per_symbol, next(errors), next(errors), self._sums)

    def figures(self) -> dict[str, Any]:
        count = self.count()
        found = count.as_dict() if count.bits else {}
        found = {k: v for k, v in found.items() if k not in ("vectors", "frames")}
        user_ber = [e / n if n else None for e, n in zip(self._bit_errors, self._bits, strict=True)]
        return found | {
            "user_ber": user_ber,
            "frames_compared": count.frames,
            "frames_sent": self.frames_sent,
            "frames_missed": self._missed(),
        }

    def warn_of_misfits(self, complete: bool) -> None:
        if complete and (missed := self._missed()):
            warn(MissedFrames(f"{missed:,} of the {counted(self.frames_sent or 0, 'sent frame')} "
                f"{'was' if missed == 1 else 'were'} not found. The BER is that of the others, "
                "and the output has rows for those alone"))
        if self._unmatched:
            warn(SentMismatch(f"sent has no {self._qam.order}-QAM symbols for {self._unmatched:,} of the frames "
                "found, so the BER leaves them out; check --sent, --frame-len and --order"))
        if self.frames_sent is not None and (guessed := self._sums.frames - self._matched):
            warn(SentMismatch(f"{guessed:,} of the frames found {'resembles' if guessed == 1 else 'resemble'} no "
                "sent frame, so the one that was due stands in; check --sent"))

    def _missed(self) -> int | None:
        return None if self.frames_sent is None else max(self.frames_sent - self._sums.frames, 0)

    def _are_points(self, sent: np.ndarray) -> bool:
        try:
            self._qam.check_points("sent", sent)
        except ItemError as error:
            if self.frames_sent is not None:
                raise InputError(error.cause) from None
            return False  # the frame lies in a gap of the sent symbols
        return True

    def _sent_at(self, start: int) -> np.ndarray:
        stream, grid = self._stream, self._stream.ofdm
        first, length = start + len(stream.pilots), stream.frame_len - len(stream.pilots)
        if not grid:
            return stream.sent_with(first, length)
        # A frame starts at its first path that is heard, which may come after it was sent.
        for delay in sorted(range(-grid.cp_len, min(grid.cp_len, first) + 1), key=abs):
            if len(waveform := stream.sent_with(first - delay, length)) == length:
                sent = demodulated(grid, waveform)
                if sent.any() and self._are_points(sent[:, sent.any(axis=0)]):
                    return sent
        return np.empty((0, self._sent.width))

    def _sent_frame(self, number: int, most_rows: int | None = None) -> np.ndarray:
        length = self._stream.sent_per_frame
        return self._sent[number * length : number * length + min(most_rows or length, length)]

    def _number_of(self, frame: ReceivedFrame) -> int:
        """The sent frame that is due, unless another fits far better than chance would allow."""
        assert self.frames_sent is not None
        decided = frame.symbols[:_COMPARED_VECTORS, ~frame.silent]
        bits = decided.size * self._qam.bits_per_symbol

        def errors(number: int) -> float:
            if number >= self.frames_sent:  # type: ignore[operator]
                return bits / 2
            sent = np.nan_to_num(self._sent_frame(number, len(decided))[:, ~frame.silent])
            return int(wrong_bits(self._qam, decided, sent.astype(complex)).sum())

        number, fewest = self._next, errors(self._next)
        if fewest > _PLAIN_BER * bits:
            first = self._next - min(self._unsure, _MOST_MISSED)
            for other in range(first, min(self._next + _MOST_MISSED + 1, self.frames_sent)):
                if (count := errors(other)) < fewest - 3 * math.sqrt(bits):
                    number, fewest = other, count
                if fewest <= _PLAIN_BER * bits:
                    break
        resembles = fewest <= max(bits / 2 - 2 * math.sqrt(bits), _PLAIN_BER * bits)
        self._matched += resembles
        self._next, self._unsure = number + 1, 0 if resembles else self._unsure + 1
        return number
