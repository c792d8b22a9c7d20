"""Pairs the frames that `detect --sync` found with those sent, for the scorer to count.

A simulation knows where each sent frame began. A file does not say, so a frame is paired by its
rows if `sent` has a row for each sample, and by its content if `sent` holds only the frames' data.
"""

import abc
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..analysis.errors import ErrorCount, wrong_bits
from ..analysis.interval import FrameSums
from ..diagnostics import MissedFrames, SentMismatch, warn
from ..files.source import Source
from ..formats.layout import Layout
from ..formats.pulses import PulseLayout
from ..receivers.interface import ReceivedFrame
from ..receivers.scorer import SentFrame, score
from ..receivers.self_calibrating.receiver import AcquiredFrame
from ..support.checks import InputError, ItemError
from ..support.wording import counted

_MOST_MISSED = 256  # frames in a row that are looked past
_COMPARED_VECTORS = 512  # of a frame, to tell which it is
_MATCHING_BER = 0.05  # below this, no other frame is tried
_SEARCHED_ROWS = 2**14  # of `sent` at once, for the pilots of missed frames
_PILOT_TOLERANCE = 1e-3  # allows for a table of few digits


class SyncScoring(abc.ABC):
    """Keeps two counts: of the frames that were found, and of those that were missed."""

    frames_sent: int | None = None

    def __init__(self, source: Source, layout: Layout) -> None:
        assert source.sent
        self._source, self._sent, self._layout, self._qam = source, source.sent, layout, layout.qam
        zeros = (0,) * layout.num_users
        self._found = self._missed = ErrorCount(
            layout.qam.bits_per_symbol, zeros, zeros, FrameSums()
        )
        self._user_bits = np.zeros(layout.num_users, int)  # in the frames that were found
        self._unpaired, self._knows_missed = 0, True

    def add(self, frame: AcquiredFrame) -> None:
        sent = self._sent_for(frame)
        if sent is None:
            self._unpaired += 1
        else:
            self._found = self._found.merged(self._errors(sent, frame))
            self._user_bits += sent.any(axis=0) * len(sent) * self._qam.bits_per_symbol

    def finish(self, complete: bool) -> None:
        if self._unpaired:
            text = (
                f"sent has no {self._qam.order}-QAM symbols for {self._unpaired:,} of the frames "
                "found, so the BER leaves them out; check --sent, --frame-len and --order"
            )
            warn(SentMismatch(text, reason="no symbols", frames=self._unpaired))

    def figures(self) -> dict[str, Any]:
        figures = self._found.as_dict() if self._found.bits else {}
        per_user = zip(self._found.user_bit_errors, self._user_bits.tolist(), strict=True)
        return {
            **{key: x for key, x in figures.items() if key not in ("vectors", "frames")},
            "user_ber": [errors / bits if bits else None for errors, bits in per_user],
            "ber_with_missed": self._ber_with_missed(),
            "frames_compared": self._found.frames,
            "frames_sent": self.frames_sent,
            "frames_missed": self._shortfall(),
        }

    def lines(self) -> Iterator[str]:
        if self._found.bits:
            yield str(self._found)
        if (ber := self._ber_with_missed()) is not None:
            missed = counted(self._missed.frames, "missed frame")
            yield f"with {missed} counted, the BER is {ber:.3e}"

    @abc.abstractmethod
    def _sent_for(self, frame: AcquiredFrame) -> np.ndarray | None:
        """The (B, K) symbols that it should hold, if there are such."""

    def _add_missed(self, sent: np.ndarray) -> None:
        self._missed = self._missed.merged(self._errors(np.nan_to_num(sent), None))

    def _errors(self, sent: np.ndarray, frame: ReceivedFrame | None) -> ErrorCount:
        """A user who sent nothing has no bits to lose."""
        active, bits_per_symbol = sent.any(axis=0), self._qam.bits_per_symbol
        if frame:
            frame = dataclasses.replace(frame, symbols=frame.symbols[:, active])
        wrong = np.zeros(sent.shape, int)
        scored = SentFrame(0, self._layout.frame_len, sent[:, active].astype(complex))
        wrong[:, active] = score(self._qam, scored, frame).wrong
        return ErrorCount(
            bits_per_symbol,
            tuple(wrong.sum(axis=0).tolist()),
            tuple(np.count_nonzero(wrong, axis=0).tolist()),
            FrameSums.of_frame(int(wrong.sum()), scored.symbols.size * bits_per_symbol),
        )

    def _ber_with_missed(self) -> float | None:
        count = self._found.merged(self._missed)
        return count.ber if count.bits and self._knows_missed else None

    def _shortfall(self) -> int | None:
        return None if self.frames_sent is None else max(self.frames_sent - self._found.frames, 0)

    def _check_points(self, sent: np.ndarray) -> None:
        self._qam.check_points("sent", sent[:, sent.any(axis=0)])


class _PairedByRows(SyncScoring):
    """Missed frames are found by their pilots, in the rows between the paired frames."""

    _searched = 0  # frames that begin before this row of `sent` have been counted

    def finish(self, complete: bool) -> None:
        if complete:
            self._add_missed_before(len(self._sent.rows))
        super().finish(complete)

    def _sent_for(self, frame: AcquiredFrame) -> np.ndarray | None:
        # A frame is found at its first audible path, which may come up to a prefix after its start.
        slack, item = self._layout.waveform.max_taps - 1, frame.data_items.start
        for delay in sorted(range(-slack, min(slack, item) + 1), key=abs):
            row = self._source.sent_row_of(item - delay)
            if (sent := self._data_at(row)) is None:
                continue
            start = row - self._layout.num_pilots
            self._add_missed_before(start)
            self._searched = max(self._searched, row)
            if start >= 0 and not self._frame_starts(start, start + 1):
                self._knows_missed = False  # `sent` lacks the pilots
            return sent
        return None

    def _data_at(self, row: int) -> np.ndarray | None:
        """None if these rows are no frame's data, as in a gap."""
        length = self._layout.frame_len - self._layout.num_pilots
        if len(samples := self._sent.rows[row : row + length]) < length:
            return None
        sent = self._layout.waveform.demodulate(samples)
        try:
            self._check_points(sent)
        except ItemError:
            return None
        return sent if sent.any() else None

    def _add_missed_before(self, stop: int) -> None:
        for first in range(self._searched, stop, _SEARCHED_ROWS):
            for start in self._frame_starts(first, min(first + _SEARCHED_ROWS, stop)):
                row = start + self._layout.num_pilots
                if start >= self._searched and (sent := self._data_at(row)) is not None:
                    self._add_missed(sent)
                    self._searched = start + self._layout.frame_len

    def _frame_starts(self, first: int, stop: int) -> list[int]:
        """The rows in this range from which every user sends its pilots or is silent."""
        pilots = self._layout.pilots
        rows = self._sent.rows[first : stop + len(pilots) - 1]
        starts = np.arange(len(rows) - len(pilots) + 1)
        sends = is_silent = np.ones((len(starts), pilots.shape[1]), bool)
        for offset, pilot in enumerate(pilots):
            found = rows[starts + offset]
            sends = sends & (abs(found - pilot) < _PILOT_TOLERANCE)
            is_silent = is_silent & (found == 0)
            fits = (sends | is_silent).all(axis=1) & sends.any(axis=1)
            starts, sends, is_silent = starts[fits], sends[fits], is_silent[fits]
        return [first + int(start) for start in starts]


class _PairedByContent(SyncScoring):
    """Takes the sent frame that is due, unless another fits far better than chance would allow."""

    frames_sent: int

    def __init__(self, source: Source, layout: Layout) -> None:
        super().__init__(source, layout)
        self.frames_sent = len(self._sent.rows) // self._sent.rows_per_frame
        self._is_paired = np.zeros(self.frames_sent, bool)
        self._due = 0
        self._resembling = 0  # frames that fit their pair better than chance
        self._recent_guesses = 0  # frames in a row that did not

    def finish(self, complete: bool) -> None:
        for number in np.flatnonzero(~self._is_paired[: None if complete else self._due]):
            self._add_missed(self._frame(number))
        if complete and (missed := self._shortfall()):
            text = (
                f"{missed:,} of the {counted(self.frames_sent, 'sent frame')} "
                f"{'was' if missed == 1 else 'were'} not found. The BER is that of the others, "
                "and the output has rows for those alone"
            )
            warn(MissedFrames(text, missed=missed, sent=self.frames_sent))
        super().finish(complete)
        if guessed := self._found.frames - self._resembling:
            text = (
                f"{guessed:,} of the frames found {'resembles' if guessed == 1 else 'resemble'} no "
                "sent frame, so the one that was due stands in; check --sent"
            )
            warn(SentMismatch(text, reason="no resemblance", frames=guessed))

    def _sent_for(self, frame: AcquiredFrame) -> np.ndarray | None:
        sent = self._frame(number := self._number_of(frame))
        if len(sent) != len(frame.symbols) or not sent.any():
            return None
        try:
            self._check_points(sent)
        except ItemError as error:
            raise InputError(error.cause) from None
        self._is_paired[number] = True
        return sent

    def _frame(self, number: int, most_rows: int | None = None) -> np.ndarray:
        length = self._sent.rows_per_frame
        return self._sent.rows[number * length : number * length + min(most_rows or length, length)]

    def _number_of(self, frame: AcquiredFrame) -> int:
        decided = frame.symbols[:_COMPARED_VECTORS, ~frame.silent]
        bits = decided.size * self._qam.bits_per_symbol

        def errors(number: int) -> float:
            if number >= self.frames_sent:
                return bits / 2
            sent = np.nan_to_num(self._frame(number, len(decided))[:, ~frame.silent])
            return int(wrong_bits(self._qam, decided, sent.astype(complex)).sum())

        number, fewest = self._due, errors(self._due)
        if fewest > _MATCHING_BER * bits:
            first = self._due - min(self._recent_guesses, _MOST_MISSED)
            for other in range(first, min(self._due + _MOST_MISSED + 1, self.frames_sent)):
                if (count := errors(other)) < fewest - 3 * math.sqrt(bits):
                    number, fewest = other, count
                if fewest <= _MATCHING_BER * bits:
                    break
        resembles = fewest <= max(bits / 2 - 2 * math.sqrt(bits), _MATCHING_BER * bits)
        self._resembling += resembles
        self._due, self._recent_guesses = number + 1, 0 if resembles else self._recent_guesses + 1
        return number


def sync_scoring(source: Source, layout: Layout) -> SyncScoring | None:
    """None if the sent symbols are not known."""
    if not source.sent:
        return None
    if isinstance(layout, PulseLayout) and not source.sent.frame_len:
        text = "sent has a row for each sample of the pulses, so no BER is given; give it by frames"
        warn(SentMismatch(text, reason="pulses"))
        return None
    return (_PairedByContent if source.sent.frame_len else _PairedByRows)(source, layout)
