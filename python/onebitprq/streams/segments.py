"""Cuts a chunk of a stream at its tags and frame boundaries."""

import collections
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..formats.pilots import checked_num_pilots
from ..support.checks import InputError, ItemError
from .keys import KEYS, RECEPTION_KEYS, Tag, check_no_conflict, checked

FRAME_KEYS = frozenset({"frame_len", "frame_index", "idle_len", "num_pilots", "rewound"})

# For each key, what makes a tag's value into that of `Segment.tags`.
Decoders = Mapping[str, Callable[[Any], Any]]
_CHECKERS: Decoders = {key: functools.partial(checked, key) for key in KEYS | RECEPTION_KEYS}


def awaits_link(tags: Mapping[str, Any]) -> bool:
    """Whether these may be all the tags of a stream that was joined in the middle of a frame.

    Blocks after the join may have tagged thresholds, and an estimator tags csi in mid-frame.
    """
    return not (
        "frame_len" in tags or "noise_var" in tags or ("csi" in tags and "thresholds" in tags)
    )


class Segment(NamedTuple):
    """Rows start to stop of a chunk: part of one frame or gap, over which no tag changes."""

    start: int = 0
    stop: int = 0
    frame: int = 0  # counts the frames that this port has seen
    position: int = 0  # of row `start` in its frame
    number: int = 0  # the frame's `frame_index`, or one more than the last frame's
    tags: Mapping[str, Any] = {}  # the latest value of each tag

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def framed(self) -> bool:
        return "frame_len" in self.tags

    @property
    def idle(self) -> bool:
        """Whether it lies in the `idle_len` items after its frame, in which nobody sends."""
        return "idle_len" in self.tags and self.framed and self.position >= self.tags["frame_len"]

    @property
    def takes_changes(self) -> bool:
        """New settings wait for a frame's start, unless the stream has no frames."""
        return self.position == 0 or not self.framed

    @property
    def first_data_row(self) -> int:
        """`stop` if the segment holds only pilots, or is idle."""
        if self.idle:
            return self.stop
        pilots_left = self.tags.get("num_pilots", 0) - self.position
        return min(self.start + pilots_left, self.stop) if pilots_left > 0 else self.start

    def following(self, start: int) -> "Segment":
        """The empty segment that comes next, numbered from row `start`."""
        return _Cursor(self).take_rows(start, start)


class _Cursor:
    """Where a stream stands, as it moves on from the end of a segment."""

    def __init__(self, last: Segment) -> None:
        _, _, self.frame, self.position, self.number, self.tags = last
        self._advance(last.stop - last.start)

    def take_tags(self, new: Mapping[str, Any]) -> None:
        if "rewound" in new and new["rewound"] != self.tags.get("rewound"):
            self.frame, self.position, self.number, self.tags = self.frame + 1, 0, 0, {}
        # file_meta_source repeats old tags in mid-frame. An unchanged frame_index gives them away.
        repeated = "frame_index" in new and new["frame_index"] == self.tags.get("frame_index")
        self.tags = tags = {**self.tags, **new}
        if "frame_len" in tags:
            overrun = self.position >= tags["frame_len"] + tags.get("idle_len", 0)
            if overrun or (self.position and "frame_len" in new and not repeated):
                self._begin_frame()
            if "num_pilots" in tags:
                checked_num_pilots(tags["num_pilots"], tags["frame_len"])
        if "frame_index" in new and not repeated:
            self.number = new["frame_index"]

    def take_rows(self, start: int, stop: int) -> Segment:
        """Those up to `stop`, or to the end of the frame or gap if that comes first."""
        if end := self.tags.get("frame_len"):
            if self.position >= end:
                end += self.tags.get("idle_len", 0)
            stop = min(stop, start + end - self.position)
        segment = Segment(start, stop, self.frame, self.position, self.number, self.tags)
        self._advance(stop - start)
        return segment

    def _advance(self, rows: int) -> None:
        self.position += rows
        if self.position - self.tags.get("idle_len", 0) == self.tags.get("frame_len"):
            self._begin_frame()

    def _begin_frame(self) -> None:
        self.frame, self.position, self.number = self.frame + 1, 0, self.number + 1


def cut(
    last: Segment, found: Iterable[Tag], count: int, decoders: Decoders = _CHECKERS
) -> list[Segment]:
    """The segments of `count` rows that follow `last`, given the tags `found` on those rows."""
    changes: dict[int, dict[str, Any]] = collections.defaultdict(dict)
    segments, cursor = [], _Cursor(last)
    try:
        for row, key, value in found:
            new, decoded = changes[row], decoders[key](value)
            if key in new:
                check_no_conflict(key, new[key], decoded)
            new[key] = decoded
        row = 0
        for next_change in [*sorted(changes.keys() - {0}), count]:
            if row in changes:
                cursor.take_tags(changes[row])
            while row < next_change:
                segments.append(cursor.take_rows(row, next_change))
                row = segments[-1].stop
    except InputError as error:
        raise ItemError(row, str(error)) from None
    return segments


def last_before(segments: Sequence[Segment], row: int) -> Segment:
    """Where a stream stands once the rows before `row` are done."""
    return next(each for each in reversed(segments) if each.start < row)._replace(stop=row)


def check_aligned(first: Sequence[Segment], second: Sequence[Segment]) -> None:
    """Two ports that both carry frame tags must be at the same place in the same frame."""
    others = iter(second)
    other = next(others)
    for segment in first:
        while True:
            if other.stop > segment.start and segment.framed and other.framed:
                _check_same_place(max(segment.start, other.start), segment, other)
            if other.stop >= segment.stop:
                break
            other = next(others)


def _check_same_place(row: int, first: Segment, second: Segment) -> None:
    numbered = "frame_index" in first.tags and "frame_index" in second.tags
    in_step = first.position - first.start == second.position - second.start
    if in_step and (first.number == second.number or not numbered):
        return
    places = [
        f"item {each.position + row - each.start} of "
        + (f"frame {each.number}" if numbered else "a frame")
        for each in (first, second)
    ]
    raise ItemError(
        row,
        f"the inputs are misaligned: port 0 is at {places[0]} and port 1 at {places[1]}; "
        "remove whatever delays or drops items on one of them",
    )
