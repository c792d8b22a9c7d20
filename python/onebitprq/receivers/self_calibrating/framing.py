"""Cuts a stream of samples into frames, wherever a search finds their pilots."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...diagnostics.trust import Cause, Fault
from ...formats.layout import Layout

_MOST_SEARCH_ROWS = 1024  # at a time; more would leave the cache


class Search(Protocol):
    reach: int  # a peak must be the highest within so many rows to either side
    largest_offset: float  # in cycles a sample

    def first_start(self, samples: np.ndarray, first: int, stop: int) -> int | None:
        """The first row from `first` up to `stop` at which a frame begins."""


class FrameSamples(NamedTuple):
    start: int  # the row of the stream
    samples: np.ndarray  # (frame_len, N)
    losses: list[Fault]  # of samples, as the stream shows them


class Framer:
    """What it finds depends on the samples alone, and not on how they were cut into chunks."""

    def __init__(self, search: Search, layout: Layout) -> None:
        self._search, self._layout = search, layout
        self._frame_len, self._num_pilots = layout.frame_len, layout.num_pilots
        self._gaps: list[int] = []  # rows before which samples were lost
        self._chunks: list[np.ndarray] = []
        self._first = self.end = 0  # the rows of the stream that the chunks hold
        self.cursor = 0  # no frame is left to be found before this row
        self.start: int | None = None  # of a frame that is still coming in
        self._step = 2 * self._num_pilots

    def add(self, samples: np.ndarray, gaps: Sequence[int] = ()) -> None:
        """Keeps a copy. `gaps` are the rows of `samples` before which some were lost."""
        self._gaps = [x for x in self._gaps if x > self._first] + [self.end + x for x in gaps]
        # A long chunk joins what is held at once, which spares a second copy.
        if len(samples) > self.end - self._first:
            self._chunks = [np.concatenate([*self._chunks, samples])]
        else:
            self._chunks.append(samples.copy())
        self.end += len(samples)

    def frames(self, ended: bool) -> Iterator[FrameSamples]:
        """Each frame, as soon as its last row has been added."""
        while self.start is not None or self._search_next_window(ended):
            if (start := self.start) is None:
                continue
            if self.end < start + self._frame_len:
                return
            samples = self._rows(start, start + self._frame_len)
            inner = self._search.first_start(samples, self._num_pilots, self._frame_len)
            # A peak that lies later than this is placed by the next search, which sees beyond it.
            last = max(self._num_pilots, self._frame_len - self._num_pilots - self._search.reach)
            self.start = None if inner is None or inner >= last else start + inner
            self.cursor, self._step = start + last, 2 * self._num_pilots
            yield FrameSamples(start, samples, self._losses(start, inner is not None))

    def _losses(self, start: int, is_cut_short: bool) -> list[Fault]:
        layout = self._layout
        for gap in self._gaps:
            if start < gap < start + self._frame_len:
                first = layout.waveform.first_symbol_at(max(gap - start - self._num_pilots, 0))
                return [Fault(Cause.LOST_SAMPLES, range(first, layout.num_symbols))]
        return [Fault(Cause.CUT_SHORT, range(layout.num_symbols))] * is_cut_short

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
        row = self._search.first_start(samples, self.cursor - first, stop - first)
        self.start = None if row is None else first + row
        self.cursor, self._step = stop, min(2 * self._step, max(_MOST_SEARCH_ROWS, 4 * num_pilots))
        return True

    def _rows(self, first: int, stop: int) -> np.ndarray:
        """Forgets the samples that no later search can need."""
        held = self._chunks[0] if len(self._chunks) == 1 else np.concatenate(self._chunks)
        self._chunks, self._first = [held[first - self._first :]], first
        return self._chunks[0][: stop - first]
