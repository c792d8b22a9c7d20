"""The base of blocks that need the link's tags, and may join a stream in the middle of a frame."""

import time

from ...diagnostics import StillWaiting
from ...streams.late_start import skipped_notice
from ...streams.segments import Segment, awaits_link
from ...support.checks import InputError
from .base import Block, PortChunk

# An endless stream that has no link must fail too. A slow one is warned of long before.
_MOST_SKIPPED_ITEMS = 2**20
_SECONDS_TO_WARNING = 2.0


class LinkedBlock(Block):
    """Items that come before the link are passed over. It is an error if the link never comes."""

    _no_link: str  # that error's cause and cure

    _skipped = 0  # items so far, while the link is still awaited
    _waiting_since = 0.0

    def _awaits_link(self, segment: Segment) -> bool:
        return awaits_link(segment.tags)

    def _skip(self, chunk: PortChunk) -> None:
        """Fills the outputs for a chunk that has no link."""
        raise NotImplementedError

    def _process_linked(self, chunk: PortChunk) -> None:
        raise NotImplementedError

    def _process(self, chunk: PortChunk) -> int:
        """Takes the chunk's first rows that all have a link, or all lack one."""
        segments = chunk.segments
        waiting = self._awaits_link(segments[0])
        for count, segment in enumerate(segments):
            if self._awaits_link(segment) != waiting:
                chunk = chunk.before(segment.start, count)
                break
        if waiting:
            self._wait(chunk)
        else:
            self._process_linked(chunk)
            if skipped := self._skipped:
                self._skipped = 0
                self._report(skipped_notice(skipped))
        return chunk.rows

    def _wait(self, chunk: PortChunk) -> None:
        if self._skipped >= _MOST_SKIPPED_ITEMS:
            self._fail_for_want_of_link()
        self._skip(chunk)
        if not self._skipped:
            self._waiting_since = time.monotonic()
        elif time.monotonic() - self._waiting_since > _SECONDS_TO_WARNING:
            text = f"still waiting for a whole frame: {self._no_link}"
            self._report(StillWaiting(text, items=self._skipped))
        self._skipped += chunk.rows

    def _close(self) -> None:
        super()._close()
        if self._skipped and not self._error:
            self._fail_for_want_of_link()

    def _fail_for_want_of_link(self) -> None:
        self._items_done -= self._skipped  # the error is that of the first item without a link
        raise InputError(self._no_link)
