"""Moves tags from samples in time to the decisions, of which there is one for each data tone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...formats.waveform import Waveform
from ...receivers.interface import ReceivedFrame
from ...streams.keys import GRID_KEYS, RECEPTION_KEYS
from . import pmts
from .base import PortChunk
from .burst_block import Burst

# They describe the samples in time, or are given anew.
_DROPPED = {
    pmts.SYMBOLS[key]
    for key in ("frame_len", "idle_len", "num_pilots", "pilots", *GRID_KEYS, *RECEPTION_KEYS)
}


class TagPlacer:
    """A tag moves to the first row of its period, or of the next if it is on pilots or a gap."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._held: list[tuple[Any, ...]] = []  # item, then as PMTs: key, value and perhaps srcid

    def hold(self, chunk: PortChunk, first_item: int) -> None:
        self._held += [
            (tag.offset, tag.key, tag.value, tag.srcid)
            for tag in chunk.incoming
            if tag.offset < first_item + chunk.rows and tag.key not in _DROPPED
        ]
        for segment in (each for each in chunk.segments if each.framed):
            pilots = segment.tags.get("num_pilots", 0)
            if 0 <= pilots - segment.position < segment.stop - segment.start:
                start = first_item + segment.start - segment.position
                length = self._waveform.symbols_after_pilots(segment.tags["frame_len"], pilots)
                framing = {"frame_len": length, "frame_start": max(0, start)}
                self._hold(start + pilots, pmts.encode_all(framing))

    def hold_revision(self, item: int) -> None:
        self._hold(item, pmts.new_revision())

    def burst_of(self, frames: Sequence[ReceivedFrame]) -> Burst:
        placed: dict[Any, tuple[Any, ...]] = {}
        waiting, first_row = sorted(self._held, key=lambda tag: tag[0]), 0
        for frame in frames:
            first, stop = frame.data_items.start, frame.data_items.stop
            due, waiting = [x for x in waiting if x[0] < stop], [x for x in waiting if x[0] >= stop]
            for item, key, *rest in due:
                row = first_row + self._waveform.first_symbol_at(max(0, item - first))
                # Of a link tag's values on one row, the last holds.
                placed[(row, key) if key in pmts.NAMES else len(placed)] = (row, key, *rest)
            first_row += len(frame.symbols)
        self._held = waiting
        llrs = [frame.llrs for frame in frames if frame.llrs is not None]
        outputs = filter(None, ([frame.symbols for frame in frames], llrs))
        return Burst(list(map(np.concatenate, outputs)), list(placed.values()))

    def _hold(self, item: int, values: dict[str, Any]) -> None:
        self._held += [(item, pmts.SYMBOLS[key], x) for key, x in values.items()]
