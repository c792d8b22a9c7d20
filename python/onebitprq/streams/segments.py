"""Cuts a chunk of a stream at its tags and frame boundaries."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..checks import InputError, ItemError
from ..link.pilots import checked_num_pilots
from .keys import Tag, check_no_conflict, checked

FRAME_KEYS = frozenset({"frame_len", "frame_index", "idle_len", "num_pilots", "rewound"})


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
        pilots_left = max(0, self.tags.get("num_pilots", 0) - self.position)
        return min(self.start + pilots_left, self.stop)

    def following(self, start: int) -> "Segment":
        """The empty segment that comes next, numbered from row `start`."""
        position = self.position + self.stop - self.start
        if position - self.tags.get("idle_len", 0) == self.tags.get("frame_len"):
            return Segment(start, start, self.frame + 1, 0, self.number + 1, self.tags)
        return Segment(start, start, self.frame, position, self.number, self.tags)


def cut(
    last: Segment, found: Iterable[Tag], count: int, decode: Callable[[str, Any], Any] = checked
) -> list[Segment]:
    """The segments of `count` rows that follow `last`, given the tags `found` on those rows."""
    changes: dict[int, dict[str, Any]] = {}
    for row, key, value in found:
        try:
            new, decoded = changes.setdefault(row, {}), decode(key, value)
            if key in new:
                check_no_conflict(key, new[key], decoded)
            new[key] = decoded
        except InputError as error:
            raise ItemError(row, str(error)) from None

    segments, segment = [], last.following(0)
    for next_change in [*sorted(row for row in changes if row), count]:
        if segment.start in changes:
            segment = _with_tags(segment, changes[segment.start])
        while segment.start < next_change:
            stop = next_change
            if segment.framed:
                end = segment.tags["frame_len"] + (segment.tags["idle_len"] if segment.idle else 0)
                stop = min(stop, segment.start + end - segment.position)
            segments.append(Segment(segment.start, stop, *segment[2:]))
            segment = segments[-1].following(stop)
    return segments


def last_before(segments: Sequence[Segment], row: int) -> Segment:
    """Where a stream stands once the rows before `row` are done."""
    return next(each for each in reversed(segments) if each.start < row)._replace(stop=row)


def _with_tags(segment: Segment, new: Mapping[str, Any]) -> Segment:
    if "rewound" in new and new["rewound"] != segment.tags.get("rewound"):
        segment = Segment(segment.start, segment.stop, segment.frame + 1)
    frame, position, number = segment.frame, segment.position, segment.number
    tags = {**segment.tags, **new}
    # file_meta_source repeats old tags in mid-frame. An unchanged frame_index gives them away.
    repeated = "frame_index" in new and new["frame_index"] == segment.tags.get("frame_index")
    overrun = "frame_len" in tags and position >= tags["frame_len"] + tags.get("idle_len", 0)
    if overrun or ("frame_len" in new and position and not repeated):
        frame, position, number = frame + 1, 0, number + 1
    if "frame_index" in new and not repeated:
        number = new["frame_index"]
    if "frame_len" in tags:
        try:
            checked_num_pilots(tags.get("num_pilots", 0), tags["frame_len"])
        except InputError as error:
            raise ItemError(segment.start, str(error)) from None
    return Segment(segment.start, segment.stop, frame, position, number, tags)


def check_aligned(first: Sequence[Segment], second: Sequence[Segment]) -> None:
    """Two ports that both carry frame tags must be at the same place in the same frame."""
    others = iter(second)
    other = next(others)
    for segment in first:
        while True:
            row = max(segment.start, other.start)
            if segment.framed and other.framed and row < other.stop:
                _check_same_place(row, segment, other)
            if other.stop >= segment.stop:
                break
            other = next(others)


def _check_same_place(row: int, first: Segment, second: Segment) -> None:
    numbered = "frame_index" in first.tags and "frame_index" in second.tags
    places = [
        f"item {each.position + row - each.start} of "
        + (f"frame {each.number}" if numbered else "a frame")
        for each in (first, second)
    ]
    if places[0] != places[1]:
        raise ItemError(
            row,
            f"the inputs are misaligned: port 0 is at {places[0]} and port 1 at {places[1]}; "
            "remove whatever delays or drops items on one of them",
        )
