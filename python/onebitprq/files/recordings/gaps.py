"""Keeps a stream's frames in step where items were lost before they could be recorded."""

from ...streams.keys import KEYS, Tag
from ...streams.segments import FRAME_KEYS, Segment, cut
from ...support.checks import InputError


class Realigner:
    """Follows the frames of the original stream, and tags the first to start after each gap."""

    def __init__(self) -> None:
        self._last = Segment()
        self._after_gap = False  # no frame has started since the last gap
        self._skips_frame = False  # the gap took this frame's tags or pilots
        self._skipped_tags: list[Tag] = []  # the tags of skipped rows

    def follow(self, lost: int, found: list[Tag], count: int) -> tuple[int, list[Tag]]:
        """For `count` rows that come after `lost` items: how many to skip, and the rest's tags."""
        if lost:
            self._pass_gap(lost, found)
        framing = [tag for tag in found if tag[1] in FRAME_KEYS]
        segments = cut(self._last, framing, count)
        self._last = segments[-1]
        if not self._after_gap:
            return 0, found
        next_frame = next((each for each in segments if each.position == 0), None)
        skipped = (next_frame.start if next_frame else count) if self._skips_frame else 0
        self._skipped_tags += [(0, key, value) for row, key, value in found if row < skipped]
        if skipped == count:
            return skipped, []
        kept = [(row - skipped, key, value) for row, key, value in found if row >= skipped]
        if next_frame:
            start = {"frame_len": next_frame.tags["frame_len"], "frame_index": next_frame.number}
            kept += [(next_frame.start - skipped, key, value) for key, value in start.items()]
            self._after_gap = False
        tags, self._skipped_tags = self._skipped_tags + kept, []
        latest = {(row, key): value for row, key, value in tags if key in KEYS}
        others = [tag for tag in tags if tag[1] not in KEYS]
        return skipped, [(*place, value) for place, value in latest.items()] + others

    def _pass_gap(self, lost: int, found: list[Tag]) -> None:
        """Moves the place in the frames on by the `lost` items."""
        place = self._last.following(0)
        if not place.framed:
            if place.position < place.tags.get("num_pilots", 0):
                raise InputError(
                    "core:global_index shows a gap among the only pilots; give the frames' "
                    "length, or record again"
                )
            return
        if lost < 0:
            if not any(tag[:2] == (0, "frame_len") for tag in found):
                raise InputError(
                    "core:global_index goes back, so the frames' places are unknown; split the "
                    "recording there"
                )
            return
        period = place.tags["frame_len"] + place.tags.get("idle_len", 0)
        frames, position = divmod(place.position + lost, period)
        if frames and "idle_len" in place.tags:
            raise InputError(
                "core:global_index shows a loss that passes a frame's end, and idle items of "
                "unknown number follow each frame; split the recording there"
            )
        head_lost = frames > 0 or place.position < max(1, place.tags.get("num_pilots", 0))
        self._skips_frame = head_lost or (self._after_gap and self._skips_frame)
        self._after_gap = True
        self._last = place._replace(position=position, number=place.number + frames)
