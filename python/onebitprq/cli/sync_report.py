"""What `detect --sync` says of the frames that it found, in memory that does not grow with them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..receivers.self_calibrating.receiver import ReceivedFrame
from ..support.wording import counted

_MOST_LISTED, _MOST_PRINTED = 1000, 8


def log_row(start: int, frame: ReceivedFrame) -> np.ndarray:
    """A frame's 3 + 2K columns of --frame-log."""
    head = [start, frame.trusted, np.count_nonzero(frame.stuck)]
    return np.concatenate([head, frame.frequency_offsets, frame.silent])[None]


class SyncReport:
    def __init__(self, num_antennas: int, num_users: int) -> None:
        self.frames = self._trusted = 0
        self._listed: dict[str, list[Any]] = {"starts": [], "frequency_offsets": [], "trusted": []}
        self._offset_sums, self._heard = np.zeros((2, num_users))
        self._silent = np.zeros(num_users, int)
        self._stuck = np.zeros((num_antennas, 2), bool)

    def add(self, start: int, frame: ReceivedFrame) -> None:
        if self.frames < _MOST_LISTED:
            values = start, frame.frequency_offsets.tolist(), bool(frame.trusted)
            for column, value in zip(self._listed.values(), values, strict=True):
                column.append(value)
        self.frames += 1
        self._silent += frame.silent
        self._stuck |= frame.stuck
        if frame.trusted:
            self._trusted += 1
            self._offset_sums += frame.frequency_offsets
            self._heard += ~frame.silent

    def figures(self) -> dict[str, Any]:
        return {
            "frames": self.frames,
            "frames_trusted": self._trusted,
            **self._listed,
            "mean_frequency_offsets": self._mean_offsets(),
            "silent_frames": self._silent.tolist(),
            "stuck_comparators": self._stuck_names(),
        }

    def lines(self) -> Iterator[str]:
        if not self.frames:
            return
        yield f"{self._trusted:,} of {counted(self.frames, 'frame')} trusted"
        yield f"starts: {_some(self._listed['starts'], self.frames)}"
        offsets = ("unknown" if x is None else f"{x:+.2e}" for x in self._mean_offsets())
        yield f"mean frequency offsets, in cycles a sample: {', '.join(offsets)}"
        for user in np.flatnonzero(self._silent):
            yield f"user {user} is silent in {counted(self._silent[user], 'frame')}"
        if names := self._stuck_names():
            yield f"stuck comparators: {_some(names, len(names))}"

    def _mean_offsets(self) -> list[float | None]:
        pairs = zip(self._offset_sums, self._heard, strict=True)
        return [float(total / count) if count else None for total, count in pairs]

    def _stuck_names(self) -> list[str]:
        return [f"{antenna}{'IQ'[part]}" for antenna, part in np.argwhere(self._stuck)]


def _some(first: Iterable[object], count: int) -> str:
    shown = ", ".join(map(str, list(first)[:_MOST_PRINTED]))
    return f"{shown} and {count - _MOST_PRINTED:,} more" if count > _MOST_PRINTED else shown
