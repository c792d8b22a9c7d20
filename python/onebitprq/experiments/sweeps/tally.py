"""Adds up one point's frames in order, and stops at the same frame however they were shared out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...analysis.errors import SYNC_FIGURES, ErrorCount
from ...analysis.interval import FrameSums
from ...receivers.scorer import Score
from .points import Point

# Raise it with any change to the self-calibrating receiver that can change a count. Stored points
# carry it, so that a sweep never adds one receiver's frames to another's.
RECEIVER_REVISION = 2


class FrameCounts(NamedTuple):
    """One detector's figures, frame by frame."""

    bit_errors: np.ndarray  # (F, K)
    symbol_errors: np.ndarray  # (F, K)
    iterations: np.ndarray
    list_sizes: np.ndarray
    csi_energy: np.ndarray  # 0 unless the channel is estimated
    csi_error_energy: np.ndarray
    missed_frames: np.ndarray  # 0 unless the receiver finds the frames itself
    false_frames: np.ndarray
    untrusted_frames: np.ndarray

    @classmethod
    def zeros(cls, frames: int, num_users: int) -> "FrameCounts":
        by_user = np.zeros((2, frames, num_users), np.int64)
        whole = np.zeros((5, frames), np.int64)
        return cls(*by_user, *whole[:2], *np.zeros((2, frames)), *whole[2:])

    def add(self, number: int, score: Score) -> None:
        """The score of a frame, or of a part of it."""
        if score.wrong.any():
            self.bit_errors[number] += score.wrong.sum(axis=0, dtype=np.int64)
            self.symbol_errors[number] += np.count_nonzero(score.wrong, axis=0)
        if score.received:
            self.iterations[number] += score.received.iterations
            self.list_sizes[number] += score.received.list_sizes
        for name, value in score.figures.items():
            getattr(self, name)[number] += value

    def part(self, start: int, stop: int | None = None) -> "FrameCounts":
        return FrameCounts._make(table[start:stop] for table in self)


_TOTALS = FrameCounts._fields[2:]


@dataclass
class Tally:
    """One detector at one point."""

    count: ErrorCount
    totals: dict[str, float]
    last_frame_errors: int | None = None  # tells whether another target would have stopped sooner
    checkpoint: dict[str, Any] | None = None  # the figures before an episode that is cut short

    @classmethod
    def empty(cls, point: Point) -> "Tally":
        none = (0,) * point.settings["users"]
        count = ErrorCount(point.bits_per_symbol, none, none, FrameSums())
        return cls(count, dict.fromkeys(_TOTALS, 0))

    @classmethod
    def restored(cls, point: Point, row: Mapping[str, Any]) -> "Tally":
        by_user = tuple(row["user_bit_errors"]), tuple(row["user_symbol_errors"])
        count = ErrorCount(point.bits_per_symbol, *by_user, FrameSums(*row["frame_sums"]))
        totals = {name: row["totals"][name] for name in _TOTALS}
        return cls(count, totals, row["last_frame_errors"], row["checkpoint"])

    def add(self, counts: FrameCounts, bits_per_frame: int) -> None:
        by_user = [tuple(table.sum(axis=0).tolist()) for table in counts[:2]]
        errors = counts.bit_errors.sum(axis=1).tolist()
        if not errors:
            return
        self.last_frame_errors = errors[-1]
        sums = FrameSums.of_equal_frames(errors, bits_per_frame)
        self.count = self.count.merged(
            ErrorCount(self.count.bits_per_symbol, by_user[0], by_user[1], sums)
        )
        for name in _TOTALS:
            self.totals[name] += getattr(counts, name).sum().item()

    def figures(self) -> dict[str, Any]:
        """All that `restored` needs, and what follows from it."""
        count, totals = self.count, self.totals
        figures = {k: list(v) if isinstance(v, tuple) else v for k, v in count.as_dict().items()}
        figures["ber_low"], figures["ber_high"] = figures.pop("interval")
        energy, error = totals["csi_energy"], totals["csi_error_energy"]
        return figures | {
            "mean_iterations": totals["iterations"] / (count.vectors or math.nan),
            "mean_list_size": totals["list_sizes"] / (count.vectors or math.nan),
            "nmse_db": 10 * math.log10(error / energy) if energy else None,
            **{name: totals[name] for name in SYNC_FIGURES},
            "frame_sums": list(count.sums),
            "totals": dict(totals),
            "last_frame_errors": self.last_frame_errors,
            "checkpoint": self.checkpoint,
        }


class PointTally:
    def __init__(self, point: Point) -> None:
        self.point = point
        self.clear()

    def clear(self, revision: int | None = None) -> None:
        """Forgets all counts. With `revision`, it is to hold those of another receiver."""
        self.tallies = {name: Tally.empty(self.point) for name in self.point.detectors}
        sync = self.point.settings["sync"]
        self.receiver_revision = (revision or RECEIVER_REVISION) if sync else None

    @property
    def frames(self) -> int:
        """The frames that every running detector has. One that joined later lags."""
        return min(self.tallies[name].count.frames for name in self.running() or self.tallies)

    def running(self, before: float = math.inf) -> list[str]:
        """The detectors that need more frames, or that need some before a given one."""
        frames = {name: tally.count.frames for name, tally in self.tallies.items()}
        names = [name for name, tally in self.tallies.items() if self._share_done(tally) < 1]
        if self.point.settings["stop"] == "all":
            names = [name for name in frames if names or frames[name] < max(frames.values())]
        return [name for name in names if frames[name] < before]

    def share_done(self) -> float:
        return min(map(self._share_done, self.tallies.values()))

    def _share_done(self, tally: Tally) -> float:
        settings, count = self.point.settings, tally.count
        by_errors = count.bit_errors / (settings["target_errors"] or math.inf)
        by_errors = min(by_errors, count.frames / settings["min_frames"])
        return min(1.0, max(by_errors, count.frames / self.point.most_frames))

    def add(self, frames: range, counts: Mapping[str, FrameCounts]) -> None:
        """The next frames. Those already counted, or past the point's end, are dropped."""
        ends = {name: tally.count.frames for name, tally in self.tallies.items()}
        new = {x: counts[x].part(ends[x] - frames.start) for x in self.running(frames.stop)}
        ends |= {name: ends[name] + self._frames_needed(name, new[name]) for name in new}
        together = self.point.settings["stop"] == "all"
        for name, table in new.items():
            tally = self.tallies[name]
            end = min(max(ends.values()) if together else ends[name], frames.stop)
            taken, uncut = end - tally.count.frames, self.point.uncut_frames - tally.count.frames
            if 0 <= uncut < taken:
                tally.add(table.part(0, uncut), self.point.bits_per_frame)
                tally.checkpoint = _resumable(tally)
                table, taken = table.part(uncut), taken - uncut
            tally.add(table.part(0, taken), self.point.bits_per_frame)

    def _frames_needed(self, name: str, counts: FrameCounts) -> int:
        settings, count = self.point.settings, self.tallies[name].count
        if self._share_done(self.tallies[name]) == 1:
            return 0
        errors = count.bit_errors + np.cumsum(counts.bit_errors.sum(axis=1))
        needed = int(np.searchsorted(errors, settings["target_errors"] or math.inf)) + 1
        return min(max(needed, settings["min_frames"] - count.frames), len(errors))


def _resumable(tally: Tally) -> dict[str, Any]:
    names = ("frames", "user_bit_errors", "user_symbol_errors", "frame_sums", "totals")
    figures = tally.figures()
    return {name: figures[name] for name in (*names, "last_frame_errors")} | {"checkpoint": None}
