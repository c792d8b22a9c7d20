"""Decoded frames to all the users' packets."""

import math
from typing import Any

import numpy as np

from ..diagnostics import Diagnostic, MissedFrames, Report, SilentUser
from ..formats.layout import Layout
from ..receivers.self_calibrating.receiver import AcquiredFrame
from ..streams.clock import Time
from .reassembly import Packet, Reassembler

# A source may drop this many frames without a tag, and their packets still count as lost.
_UNSEEN_FRAMES = 16


class PacketReceiver:
    """Give it a stream's frames in order with `push`, and call `finish` at their end."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._users, self._report = [Reassembler() for _ in range(layout.num_users)], report
        self._frame_len = layout.frame_len
        self._latest: dict[int, tuple[int, Time | None]] = {}  # good block's start, by user

    @property
    def received(self) -> list[int]:
        return [each.received for each in self._users]

    @property
    def lost(self) -> list[int]:
        return [each.lost for each in self._users]

    def push(
        self, frame: AcquiredFrame, start: int, time: Time | None, rate: float | None
    ) -> list[Packet]:
        """The packets that it completes. `start` and `time` are those of its first sample."""
        if frame.payloads is None or frame.crc_ok is None:
            return []
        packets, lost = list[Packet](), self.lost
        for user in map(int, np.flatnonzero(frame.crc_ok)):
            block = np.packbits(frame.payloads[user]).tobytes()
            missed = self._frames_since(user, start, time, rate)
            packets += self._users[user].push(
                block, _metadata(frame, user, start, time, rate), missed
            )
            self._latest[user] = start, time
        self._report_losses(lost, f"before the frame at row {start:,}")
        return packets

    def finish(self) -> None:
        lost = self.lost
        for each in self._users:
            each.abandon()
        self._report_losses(lost, "at the end of the samples")

    def _frames_since(self, user: int, start: int, time: Time | None, rate: float | None) -> float:
        """An upper bound on the frames since this user's latest good block."""
        earlier, then = self._latest.get(user, (start, None))
        samples: float = start - earlier
        if time and then and rate:
            samples = max(samples, rate * time.since(then))
        return samples / self._frame_len + _UNSEEN_FRAMES if samples > 0 else math.inf

    def _report_losses(self, before: list[int], where: str) -> None:
        for user in map(int, np.flatnonzero(np.greater(self.lost, before))):
            text = f"user {user} has lost packets, first {where}"
            self._report(MissedFrames(text, user=user, reason="lost packets"))


def without_silence(report: Report) -> Report:
    """On a packet link, a user with nothing to send is silent, which is no fault."""

    def filtered(diagnostic: Diagnostic) -> None:
        if not isinstance(diagnostic, SilentUser):
            report(diagnostic)

    return filtered


def _metadata(
    frame: AcquiredFrame, user: int, start: int, time: Time | None, rate: float | None
) -> dict[str, Any]:
    power, offset = float(frame.user_powers[user]), float(frame.frequency_offsets[user])
    metadata: dict[str, Any] = {
        "user": user,
        "snr_db": 10 * math.log10(power / frame.link.noise_var),
        "frequency_offset": offset,
        "start": start,
    }
    if time:
        metadata["rx_time"] = time
    if rate:
        metadata["frequency_offset_hz"] = offset * rate
    return metadata
