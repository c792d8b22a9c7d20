"""Reads a sink's two ports at their own paces: the frames that were found, and those sent.

The first port may stay empty for ever, so the second must be drained without it, or its source
would stall. But GNU Radio ends a sink once any input has ended and is empty, so the second port's
last item is read and left in its buffer.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...formats.ofdm import waveform_of
from ...link.qam import Qam
from ...receivers.interface import ReceivedFrame
from ...receivers.scorer import Score, Scorer, SentFrame
from ...streams.keys import GRID_KEYS
from ...streams.link_tags import check_order, grid_in
from ...streams.segments import FRAME_KEYS, Segment, cut
from ...support import checks
from ...support.checks import InputError
from . import pmts

# A receiver is never this far behind the source, since the buffers between them are shorter.
_MOST_LAG_ITEMS = 2**20
_SENT_KEYS = FRAME_KEYS | {"order", *GRID_KEYS}
_FOUND_KEYS = frozenset({"frame_len", "frame_start", "trusted", "order", "settings_revision"})
NEEDS_SYNC = "port 0 has the frames that uplink_receiver found; turn sync on"


def forecast(noutput_items: int, ninputs: int) -> list[int]:
    """New items on either port will do: GNU Radio halves its request until one of these is met."""
    return [0, 2] if noutput_items > 1 else [1, 1]


def needs_sync(gateway: Any) -> bool:
    """Whether the next items open a frame from `uplink_receiver`, and one that has its pilots."""
    return all(
        gateway.get_tags_in_window(number, 0, 1, pmts.SYMBOLS[key])
        for number, key in ((0, "frame_start"), (0, "trusted"), (1, "num_pilots"))
    )


def is_ofdm(gateway: Any, rows: int) -> bool:
    """Whether the next items on port 1 are samples in time."""
    return bool(gateway.get_tags_in_window(1, 0, rows, pmts.SYMBOLS["fft_len"]))


def has_frames(gateway: Any, rows: int) -> bool:
    """Whether the next items on port 1 are frames, as from `rayleigh_source`, not bare symbols."""
    return any(
        gateway.get_tags_in_window(1, 0, rows, pmts.SYMBOLS[key])
        for key in ("frame_index", "num_pilots")
    )


class FramePairing:
    """For one run of a flowgraph. Both ports count items from the same start."""

    def __init__(
        self, gateway: Any, qam: Qam, num_users: int, restart_on_change: bool, sync: bool
    ) -> None:
        self._gateway, self._qam, self._num_users = gateway, qam, num_users
        self._restart_on_change, self._sync = restart_on_change, sync
        self._scorer = Scorer(qam)
        self._read = [gateway.nitems_read(number) for number in (0, 1)]
        self._last = [Segment(), Segment()]
        self._frame_data: list[list[np.ndarray]] = [[], []]
        self._latest = {"rewound": None, "settings_revision": None}
        self._restarts = deque[int]()  # the items from which to count afresh
        self._found_until = 0

    def take(self, found: np.ndarray, sent: np.ndarray) -> Iterator[Score]:
        checks.finite("the decision on port 0", found)
        self._take_found(found)
        self._take_sent(sent[self._read[1] - self._gateway.nitems_read(1) :])
        self._gateway.consume(0, len(found))
        self._gateway.consume(1, len(sent) - 1)
        frame_len = self._last[1].tags.get("frame_len", 0)
        return self._scorer.scores(self._read[1] - _MOST_LAG_ITEMS - 4 * frame_len)

    def finish(self) -> Iterator[Score]:
        """Frames still on their way when a run is stopped are not missed, and are left out."""
        if not self._gateway.detail().done():
            return self._scorer.scores(self._found_until)
        read = self._read[1]
        unread = self._gateway.get_tags_in_range(1, read, 2**63, pmts.SYMBOLS["frame_len"])
        if unread and self._found_until - self._last[1].tags.get("cp_len", 0) <= read:
            # The unread frames were all missed, so placeholders can stand for their symbols.
            end = max(tag.offset + pmts.plain(tag.value) for tag in unread)
            placeholders = np.full((end - read, self._num_users), self._qam.points[0])
            self._take_sent(placeholders, are_placeholders=True)
        return self._scorer.scores(math.inf)

    def restarts_at(self, score: Score) -> bool:
        due = [
            item for item in self._restarts if item <= score.start + self._scorer.timing_tolerance
        ]
        for item in due:
            self._restarts.remove(item)
        return bool(due)

    def _take_found(self, items: np.ndarray) -> None:
        for _, segment, symbols in self._whole_frames(0, items, _FOUND_KEYS):
            if "trusted" in segment.tags and not self._sync:
                raise InputError(NEEDS_SYNC)
            start = segment.tags["frame_start"]
            trusted = bool(segment.tags.get("trusted", 1))
            self._scorer.add_received(ReceivedFrame(start=start, symbols=symbols, trusted=trusted))
            sent = self._last[1].tags
            length = sent.get("num_pilots", 0) + len(symbols)
            self._found_until = start + sent.get("frame_len", length) + sent.get("cp_len", 0)
            if self._restart_on_change:
                self._follow("settings_revision", segment, start)

    def _take_sent(self, items: np.ndarray, are_placeholders: bool = False) -> None:
        for start, segment, symbols in self._whole_frames(1, items, _SENT_KEYS):
            checks.finite("the sent symbol on port 1", symbols)
            if grid := grid_in(segment.tags):
                symbols = waveform_of(grid).demodulate(symbols)
                self._scorer.timing_tolerance = grid.cp_len
            if not are_placeholders:
                self._qam.check_points("port 1", symbols)
            stop = start + segment.tags["frame_len"] + segment.tags.get("idle_len", 0)
            self._scorer.add_sent(SentFrame(start, stop, symbols))
            self._follow("rewound", segment, start)

    def _follow(self, key: str, segment: Segment, start: int) -> None:
        if segment.tags.get(key) != self._latest[key]:
            self._latest[key] = segment.tags.get(key)
            self._restarts.append(start)

    def _whole_frames(
        self, number: int, items: np.ndarray, keys: frozenset[str]
    ) -> Iterator[tuple[int, Segment, np.ndarray]]:
        """For each frame that these items complete: its first item, last segment and data."""
        if not len(items):
            return
        first, frame_data = self._read[number], self._frame_data[number]
        tags = [
            (tag.offset - first, key, pmts.decode(key, tag.value))
            for key in keys
            for tag in self._gateway.get_tags_in_range(
                number, first, first + len(items), pmts.SYMBOLS[key]
            )
        ]
        segments = cut(self._last[number], tags, len(items))
        self._last[number], self._read[number] = segments[-1], first + len(items)
        for segment in segments:
            check_order(segment.tags, self._qam.order)
            if not segment.framed or not (number or "frame_start" in segment.tags):
                if (first or (number and not self._sync)) and not segment.tags:
                    continue  # unlock() drops the tags in flight, and a stream may be joined late
                raise self._no_frames_on(number)
            if segment.position == 0:
                frame_data.clear()
            frame_data.append(items[segment.first_data_row : segment.stop].copy())
            if segment.position + segment.stop - segment.start == segment.tags["frame_len"]:
                yield first + segment.start - segment.position, segment, np.concatenate(frame_data)

    def _no_frames_on(self, number: int) -> InputError:
        if self._sync:
            wanted = "the sent port of rayleigh_source" if number else "uplink_receiver"
            return InputError(
                f"sync is on, and port {number} lacks the tags of {wanted}; "
                "connect that, or turn sync off"
            )
        return InputError(
            "port 1 has OFDM samples, so both ports need frames; connect port 0 to a "
            "detector that has ofdm, and port 1 to the sent port of rayleigh_source"
        )
