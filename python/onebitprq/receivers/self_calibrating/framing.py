"""Cuts a stream into frames, wherever a search finds their pilots or a schedule says."""

import abc
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...diagnostics.trust import Cause, Fault
from ...estimators.phase import PhaseTrack, phasors
from ...formats.layout import Layout
from ...formats.pusch import SlotLayout
from .search import FrameSearch, FrameStart

_MOST_SEARCH_ROWS = 2048  # at a time; more would leave the cache


class FrameSamples(NamedTuple):
    start: int  # the row of the stream
    samples: np.ndarray  # (frame_len, N)
    offset: float  # near the users' frequency offsets
    losses: list[Fault]  # of samples, as the stream shows them
    layout: Layout  # of these rows
    times: np.ndarray  # of each row, in samples from the frame's start
    phases: np.ndarray | None = None  # by which each row is known to be turned

    def known_phasors(self, rows: slice) -> np.ndarray | float:
        return 1.0 if self.phases is None else phasors(self.phases[rows, None])

    def phases_under(self, track: PhaseTrack, rows: slice | np.ndarray) -> np.ndarray:
        tracked = track.phases[self.times[rows]]
        return tracked if self.phases is None else tracked + self.phases[rows, None]


class Framer(abc.ABC):
    """What it finds depends on the samples alone, and not on how they were cut into chunks."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._frame_len = layout, layout.frame_len
        self._gaps: list[int] = []  # rows before which samples were lost
        self._chunks: list[np.ndarray] = []
        self._first = self.end = 0  # the rows of the stream that the chunks hold
        self.cursor = 0  # no frame is left to be found before this row
        self.start: int | None = None  # of a frame that is still coming in

    def add(self, samples: np.ndarray, gaps: Sequence[int] = ()) -> None:
        """Keeps a copy. `gaps` are the rows of `samples` before which some were lost."""
        self._gaps = [x for x in self._gaps if x > self._first] + [self.end + x for x in gaps]
        # A long chunk joins what is held at once, which spares a second copy.
        if len(samples) > self.end - self._first:
            self._chunks = [np.concatenate([*self._chunks, samples])]
        else:
            self._chunks.append(samples.copy())
        self.end += len(samples)

    @abc.abstractmethod
    def frames(self, ended: bool) -> Iterator[FrameSamples]:
        """Each frame, as soon as its last row has been added."""

    def placed(self, start: int, first_path: int) -> tuple[int, int]:
        """The row at which a frame is said to start, and the tap that stands for no delay."""
        return start + self._layout.lead + first_path, first_path

    def _losses(self, start: int, is_cut_short: bool) -> list[Fault]:
        layout = self._layout
        for gap in self._gaps:
            if start < gap < start + self._frame_len:
                first = layout.first_symbol_at(gap - start)
                return [Fault(Cause.LOST_SAMPLES, range(first, layout.num_symbols))]
        return [Fault(Cause.CUT_SHORT, range(layout.num_symbols))] if is_cut_short else []

    def _rows(self, first: int, stop: int) -> np.ndarray:
        """Forgets the samples that no later search can need."""
        held = self._chunks[0] if len(self._chunks) == 1 else np.concatenate(self._chunks)
        self._chunks, self._first = [held[first - self._first :]], first
        return self._chunks[0][: stop - first]


class SlotFramer(Framer):
    _layout: SlotLayout

    def placed(self, start: int, first_path: int) -> tuple[int, int]:
        return start, self._layout.advance

    def frames(self, ended: bool) -> Iterator[FrameSamples]:
        while (start := self.cursor) + self._frame_len <= self.end:
            slot = self._layout.of_frame(start // self._frame_len)
            self.cursor += self._frame_len
            samples, losses = self._rows(start, self.cursor)[slot.times], self._losses(start, False)
            yield FrameSamples(start, samples, 0.0, losses, slot.gathered, slot.times, slot.phases)
        self.start = self.cursor if self.cursor < self.end else None


class SearchingFramer(Framer):
    def __init__(self, search: FrameSearch, layout: Layout) -> None:
        super().__init__(layout)
        self._search, self._num_pilots = search, layout.num_pilots
        self._latest = FrameStart(-layout.frame_len)  # by the stream's rows
        self._step, self._times = 2 * self._num_pilots, np.arange(layout.frame_len)

    def frames(self, ended: bool) -> Iterator[FrameSamples]:
        while self.start is not None or self._search_next_window(ended):
            if (start := self.start) is None:
                continue
            # The stream may end within the last pulses' tails, which hold next to nothing.
            missing = start + self._frame_len - self.end
            if missing > (self._layout.lead // 2 if ended else 0):
                return
            if missing > 0:
                self.add(np.concatenate(self._chunks)[-1:].repeat(missing, axis=0))
            samples = self._rows(start, start + self._frame_len)
            inner = self._first_frame(
                samples, start, start + self._num_pilots, start + self._frame_len
            )
            # A peak that lies later than this is placed by the next search, which sees beyond it.
            last = max(self._num_pilots, self._frame_len - self._num_pilots - self._search.reach)
            losses = self._losses(start, bool(inner))
            frame = FrameSamples(
                start, samples, self._latest.offset, losses, self._layout, self._times
            )
            self._expect(inner if inner and inner.row < start + last else None)
            self.cursor, self._step = start + last, 2 * self._num_pilots
            yield frame

    def _first_frame(
        self, samples: np.ndarray, origin: int, first: int, stop: int
    ) -> FrameStart | None:
        """By the stream's rows, of which `samples` begin at `origin`."""
        earlier = self._latest._replace(row=self._latest.row - origin)
        found = self._search.first_frame(samples, first - origin, stop - origin, earlier)
        return found and found._replace(row=origin + found.row)

    def _expect(self, found: FrameStart | None) -> None:
        self.start, self._latest = (found.row, found) if found else (None, self._latest)

    def _search_next_window(self, ended: bool) -> bool:
        """Searches the next stretch, if its samples have come. The stretches grow over a gap."""
        num_pilots, reach = self._num_pilots, self._search.reach
        last = self.end - num_pilots + 1 - (0 if ended else reach)
        # It may wait for more samples, but not beyond a frame's end: a block is never told that
        # no more will come.
        fewest = 1 if ended else min(self._step, self._frame_len - num_pilots - reach + 1)
        if last - self.cursor < fewest:
            return False
        first, stop = max(self.cursor - reach, 0), min(self.cursor + self._step, last)
        samples = self._rows(first, min(stop + num_pilots + reach, self.end))
        self._expect(self._first_frame(samples, first, self.cursor, stop))
        self.cursor, self._step = stop, min(2 * self._step, max(_MOST_SEARCH_ROWS, 4 * num_pilots))
        return True
