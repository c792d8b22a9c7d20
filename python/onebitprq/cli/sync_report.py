"""What `detect --sync` says of the frames that it found, in memory that does not grow with them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..diagnostics import once_each
from ..files.source import Source
from ..formats.layout import Layout
from ..packets.receiver import PacketReceiver
from ..receivers.interface import ReceivedFrame
from ..receivers.self_calibrating.receiver import AcquiredFrame
from ..support.wording import counted
from .detect_report import RunSummary
from .sync_scoring import sync_scoring

_MOST_LISTED, _MOST_PRINTED = 1000, 8


class SyncSummary(RunSummary):
    progress_unit = "samples"

    def __init__(self, source: Source, layout: Layout, has_packets: bool = False) -> None:
        super().__init__(source, "sync", source.num_rows // layout.frame_len * layout.num_symbols)
        self._scoring = sync_scoring(source, layout)
        self._packets = PacketReceiver(layout, once_each()) if has_packets else None
        self._frames = self._trusted = 0
        self._listed: dict[str, list[Any]] = {
            key: [] for key in ("starts", "frequency_offsets", "trusted", "reasons")
        }
        self._is_coded, self._good_blocks = bool(layout.codes), np.zeros(source.num_users, int)
        self._listed |= {"crc_ok": []} if self._is_coded else {}
        self._offset_sums, self._active_frames = np.zeros((2, source.num_users))
        self._silent = np.zeros(source.num_users, int)
        self._stuck = np.zeros((source.num_antennas, 2), bool)

    @property
    def has_scores(self) -> bool:
        return bool(self._scoring or self._is_coded or not self._vectors)

    def add(self, frame: ReceivedFrame) -> None:
        assert isinstance(frame, AcquiredFrame)
        super().add(frame)
        if self._frames < _MOST_LISTED:
            self._listed["starts"].append(self._source.row_of(frame.start))
            self._listed["frequency_offsets"].append(frame.frequency_offsets.tolist())
            self._listed["trusted"].append(bool(frame.trusted))
            self._listed["reasons"].append(frame.reason)
            if frame.crc_ok is not None:
                self._listed["crc_ok"].append(frame.crc_ok.tolist())
        if frame.crc_ok is not None:
            self._good_blocks += frame.crc_ok
        self._frames += 1
        self._silent += frame.silent
        self._stuck |= frame.stuck
        if frame.trusted:
            self._trusted += 1
            self._offset_sums += frame.frequency_offsets
            self._active_frames += ~frame.silent
        if self._scoring:
            self._scoring.add(frame)
        if self._packets:
            source, clock = self._source, self._source.clock
            time = clock.time_of(source.original_row_of(frame.start))
            self.new_packets = self._packets.push(
                frame, source.row_of(frame.start), time, clock.rate
            )

    def finish(self, complete: bool) -> None:
        super().finish(complete)
        if self._scoring:
            self._scoring.finish(complete)
        if self._packets and complete:
            self._packets.finish()

    def figures(self) -> dict[str, Any]:
        return {
            **super().figures(),
            **(self._scoring.figures() if self._scoring else {}),
            "frames": self._frames,
            "frames_trusted": self._trusted,
            **self._listed,
            "mean_frequency_offsets": self._mean_offsets(),
            "silent_frames": self._silent.tolist(),
            "stuck_comparators": self._stuck_names(),
            **(self._block_figures() if self._is_coded else {}),
            **self._packet_figures(),
        }

    def lines(self) -> Iterator[str]:
        yield self._title(counted(self._frames, "frame"))
        if self._frames:
            yield f"{self._trusted:,} of {counted(self._frames, 'frame')} trusted"
            yield f"starts: {_shortened(self._listed['starts'], self._frames)}"
            offsets = ("unknown" if x is None else f"{x:+.2e}" for x in self._mean_offsets())
            yield f"mean frequency offsets, in cycles a sample: {', '.join(offsets)}"
        for user in np.flatnonzero(self._silent):
            yield f"user {user} is silent in {counted(self._silent[user], 'frame')}"
        if names := self._stuck_names():
            yield f"stuck comparators: {_shortened(names, len(names))}"
        if self._is_coded and self._frames:
            yield from self._block_lines()
        if self._packets:
            for user, lost in enumerate(self._packets.lost):
                received = counted(self._packets.received[user], "packet")
                yield f"user {user}: {received} received, {lost:,} lost"
        if self._scoring:
            yield from self._scoring.lines()

    def _block_figures(self) -> dict[str, Any]:
        """A user who is silent in a frame has no block there."""
        blocks = self._frames - self._silent
        errors = blocks - self._good_blocks
        return {
            "blocks": int(blocks.sum()),
            "block_errors": int(errors.sum()),
            "user_blocks": blocks.tolist(),
            "user_block_errors": errors.tolist(),
        }

    def _packet_figures(self) -> dict[str, Any]:
        if not self._packets:
            return {}
        return {"user_packets": self._packets.received, "user_packets_lost": self._packets.lost}

    def _block_lines(self) -> Iterator[str]:
        for user, blocks in enumerate((self._frames - self._silent).tolist()):
            good = int(self._good_blocks[user])
            failed = f", and {blocks - good:,} failed" if good < blocks else ""
            yield f"user {user}: {good:,} of {counted(blocks, 'block')} passed the CRC{failed}"

    def _mean_offsets(self) -> list[float | None]:
        pairs = zip(self._offset_sums, self._active_frames, strict=True)
        return [float(total / count) if count else None for total, count in pairs]

    def _stuck_names(self) -> list[str]:
        return [f"{antenna}{'IQ'[part]}" for antenna, part in np.argwhere(self._stuck)]


def _shortened(first: Iterable[object], count: int) -> str:
    shown = ", ".join(map(str, list(first)[:_MOST_PRINTED]))
    return f"{shown} and {count - _MOST_PRINTED:,} more" if count > _MOST_PRINTED else shown
